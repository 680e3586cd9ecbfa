"""A mesh that has passed its checks. That of a large XDMF file is kept in the cache.

The checks need the whole mesh, and several times its memory. So one process makes them, once, and
all ranks map the result into memory, where each touches only its own share.
"""

import dataclasses
import hashlib
import os
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sace.model import simplices
from sace.model.meshes import given, xdmf
from sace.model.meshes.cells import RawMesh
from sace.model.meshes.cleaning import CleanMesh, cleaned, with_shared_nodes
from sace.model.meshes.files import read_mesh
from sace.model.meshes.marking import find_parts, regions_of
from sace.model.meshes.parts import Part, labels_of
from sace.runtime.cache import cached
from sace.runtime.errors import InputError, SaceError

_LARGE = 8e6  # bytes of a mesh's files
_ARRAYS = ("points", "cells", "used", "boundary")


@dataclass
class CheckedMesh:
    """A `clean` mesh, with all that would take a pass over it to find out."""

    clean: CleanMesh
    parts: dict[Part, np.ndarray]
    regions: dict[Part, np.ndarray]
    cell_groups: tuple[str, ...]
    motions: list[np.ndarray]
    extent: np.ndarray
    """The lowest and the highest corner of the bounding box."""
    determinants: float
    """The sum of the magnitudes of the cells' determinants."""
    digest: str


def checked_mesh(
    source: Any, slits: bool, is_periodic: bool, parts: Any, cell_tags: Any
) -> CheckedMesh:
    """Read and check what `sace.Mesh` is given."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if parts is None and cell_tags is None and (stored := _stored(path, slits, is_periodic)):
            return stored
        return _checked(read_mesh(path), source, slits, is_periodic, parts, cell_tags)
    return _checked(given.read(source), source, slits, is_periodic, parts, cell_tags)


def _checked(
    raw: RawMesh, source: Any, slits: bool, is_periodic: bool, parts: Any, cell_tags: Any
) -> CheckedMesh:
    raw = with_shared_nodes(raw)
    mesh = cleaned(raw, slits, is_periodic)
    points, cells = mesh.points, mesh.cells
    digest = hashlib.sha256(points.data)
    digest.update(np.ascontiguousarray(cells).data)
    return CheckedMesh(
        clean=mesh,
        parts=find_parts(raw, mesh, source, parts),
        regions=regions_of(raw, mesh, source, cell_tags),
        cell_groups=labels_of([group for group in raw.groups if group.dim != cells.shape[1] - 2]),
        motions=list({it.tobytes(): it for it in raw.motions}.values()),
        extent=np.array([points.min(axis=0), points.max(axis=0)]),
        determinants=float(simplices.scales(points, cells).sum()),
        digest=digest.hexdigest(),
    )


def _stored(path: Path, slits: bool, is_periodic: bool) -> CheckedMesh | None:
    """Return the mesh of a large XDMF file from the cache, or None if it cannot be kept there."""
    files = [file.stat() for file in xdmf.files_of(path)]
    if sum(file.st_size for file in files) < _LARGE:
        return None
    # No program can change a file and keep its ctime. Other readers or checks need a new entry.
    stamps = [(file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns) for file in files]
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(simplices.__file__)]
    code = [file.read_bytes() for file in sources]

    def build(folder: Path) -> None:
        mesh = _checked(read_mesh(path), path, slits, is_periodic, None, None)
        for name in _ARRAYS:
            np.save(folder / name, getattr(mesh.clean, name))
        empty = np.empty(0)
        bare = dataclasses.replace(mesh.clean, points=empty, cells=empty, used=empty)
        facts = dataclasses.replace(mesh, clean=bare)
        (folder / "facts").write_bytes(pickle.dumps(facts))

    def load(folder: Path) -> CheckedMesh:
        mesh = pickle.loads((folder / "facts").read_bytes())
        for name in _ARRAYS:
            vars(mesh.clean)[name] = np.asarray(np.load(folder / f"{name}.npy", mmap_mode="c"))
        return mesh

    try:
        return cached("mesh", repr((stamps, slits, is_periodic, code, np.__version__)), build, load)
    except InputError:
        raise
    except SaceError:  # no folder has room
        return None
