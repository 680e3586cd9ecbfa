"""Read a mesh file of any format. Every rank reads for itself, so none can wait in vain."""

import contextlib
import gzip
import io
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sace.model.meshes import abaqus, exodus, gmsh, med, xdmf
from sace.model.meshes.cells import Block, Group, RawMesh, refuse, refuse_cell_type, shape_named
from sace.model.meshes.groups import (
    TAG_NAMES,
    Key,
    from_cell_data,
    from_only_integers,
    if_readable,
    labelled,
    named_set,
)
from sace.runtime.errors import InputError

_GEOMETRY = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")


def read_mesh(path: Path) -> RawMesh:
    if not path.is_file():
        refuse(f"{path} is a folder" if path.is_dir() else f"{path} does not exist")
    if not os.access(path, os.R_OK):
        refuse(f"{path} may not be read; check its permissions")
    if not path.stat().st_size:
        refuse(f"{path} is empty; export it again")
    if path.suffix.lower() in _GEOMETRY:
        refuse(
            f"{path} is a geometry, not a mesh; mesh it first, for example with gmsh -2 or gmsh -3"
        )
    try:
        return _reader(path)(path)
    except InputError as error:
        refuse(f"{path}: {error.reason}")
    except MemoryError:
        raise
    except BlockingIOError:
        refuse(f"{path} is still being written; close it first in the program that writes it")
    except PermissionError as error:  # of a file that it refers to
        refuse(f"{error.filename or path} may not be read; check its permissions")
    except Exception as error:  # the readers raise all sorts for a damaged file
        refuse(f"{path} is truncated or damaged; export it again ({error!r})")


def _reader(path: Path) -> Callable[[Path], RawMesh]:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        start = file.read(64).lstrip()
    is_fluent = start.startswith(b"(")  # its files are called .msh too
    if suffix == ".msh" and re.match(rb"\d+[ \t]+\d+[ \t]+\d+\s*\n", start):
        refuse('it is in FreeFEM\'s own format; save it there with savevtk("mesh.vtk", Th)')
    if start.startswith((b"$MeshFormat", b"$NOD")) or (suffix.startswith(".msh") and not is_fluent):
        return gmsh.read
    if suffix in (".xdmf", ".xmf"):
        return xdmf.read
    if suffix == ".inp":
        return abaqus.read
    if suffix in (".e", ".exo", ".ex2", ".exii", ".g", ".gen"):
        return exodus.read
    if suffix in (".med", ".rmed"):
        return med.read
    return _through_meshio


def _through_meshio(path: Path) -> RawMesh:
    import meshio

    _complete_meshio()
    name = path.name.lower()
    formats = meshio.extension_to_filetypes
    kinds = [formats[suffix][0] for suffix in formats if name.endswith(suffix)]
    if not kinds or kinds[0] not in meshio._helpers.reader_map:
        refuse(
            f"sace knows no mesh format with the suffix {path.suffix!r}. It reads .msh, .xdmf, "
            ".vtu, .vtk, .inp, .med, .mesh, .exo and the other formats of meshio"
        )
    kind, said = kinds[0], io.StringIO()
    try:
        # Not meshio.read, which ends the process if it fails.
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            mesh = meshio._helpers.reader_map[kind](str(path))
    except MemoryError:
        raise
    except Exception as error:
        refuse(
            f"meshio cannot read it as {kind} ({error!r}). If the file is complete, export the "
            "mesh in another format, such as Gmsh's"
        )
    if skipped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", said.getvalue()):
        refuse_cell_type(f"{skipped[1]} (in VTK's numbering)")
    if np.any(mesh.point_data.get("nastran:ref", 0)):
        refuse(
            "its GRID entries name a coordinate system (CP); export them in the basic coordinate "
            "system"
        )
    blocks = []
    for block in mesh.cells:
        if len(block.data):
            blocks.append(Block(shape_named(block.type, len(block.data[0])), block.data))
    groups = if_readable(lambda: _tagged(mesh, blocks, is_vtk=kind in ("vtk", "vtu")))
    if kind == "netgen":
        groups = if_readable(lambda: _netgen_groups(path, mesh, blocks))
    groups += if_readable(lambda: _cell_sets(mesh, blocks, counts_through=kind == "flac3d"))
    return RawMesh(mesh.points, blocks, groups=groups)


def _tagged(mesh: Any, blocks: list[Block], is_vtk: bool) -> list[Group]:
    """The groups in the cell data of meshio's `mesh`, whose non-empty `blocks` are given."""

    def labels(name: str) -> list[np.ndarray]:
        return [own for own in mesh.cell_data[name] if len(own)]

    tag_name = next((name for name in TAG_NAMES if name in mesh.cell_data), None)
    if tag_name is None:
        integers = [name for name, own in mesh.cell_data.items() if own[0].dtype.kind in "iu"]
        return from_only_integers(blocks, integers, labels) if is_vtk else []
    names = {}
    if tag_name == "gmsh:physical":
        pairs = {name: np.ravel(value) for name, value in mesh.field_data.items()}
        names = {
            (int(pair[1]), int(pair[0])): name
            for name, pair in pairs.items()
            if len(pair) == 2 and pair.dtype.kind in "iu"
        }
    return from_cell_data(blocks, tag_name, labels(tag_name), names)


def _netgen_groups(path: Path, mesh: Any, blocks: list[Block]) -> list[Group]:
    """Read Netgen's labels. Several may share a name, of which meshio keeps only the last."""
    data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    lines = [line.strip() for line in data.decode(errors="replace").splitlines()]
    names, dim = {}, mesh.points.shape[1]
    for heading, own_dim in (("materials", dim), ("bcnames", dim - 1)):
        if heading in lines:
            start = lines.index(heading) + 2
            for line in lines[start : start + int(lines[start - 1])]:
                number, *name = line.split(maxsplit=1)
                names[own_dim, int(number)] = name

    def keys_of(dim: int, label: int) -> list[Key]:
        return [(None, label), *((name, None) for name in names.get((dim, label), []))]

    return labelled(blocks, [own for own in mesh.cell_data["netgen:index"] if len(own)], keys_of)


def _cell_sets(mesh: Any, blocks: list[Block], counts_through: bool) -> list[Group]:
    """Read the cell sets. meshio counts cells within each block, but for FLAC3D through all."""
    sizes = np.array([len(block.data) for block in mesh.cells])
    starts = np.cumsum(sizes) - sizes
    groups = []
    for name, members in mesh.cell_sets.items():
        is_member = np.zeros(sizes.sum(), bool)
        for start, rows in zip(starts, members, strict=True):
            is_member[np.asarray(rows, int) + (0 if counts_through else start)] = True
        labels = [own for own in np.split(is_member, starts[1:]) if len(own)]
        groups += named_set(name, blocks, labels)
    return groups


def _complete_meshio() -> None:
    """Add the second-order cells that meshio's tables lack."""
    import meshio

    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3, triangle7=2)
    meshio._common.num_nodes_per_cell.update(wedge15=15, pyramid13=13, triangle7=7)
