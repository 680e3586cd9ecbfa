"""Time series for ParaView: a .pvd index over .vtu files, which every version of it opens.

The writer is our own for speed: it encodes the mesh once, where meshio would for every frame.
"""

import base64
import re
import time
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from sace.fem.p2 import in_order
from sace.fem.space import Space
from sace.model.simplices import determinants
from sace.output.ownership import FRAME_FILE
from sace.runtime.files import atomic

NODE_IDS = "sace node id"
_CELL_TYPES = {1: {1: 3, 2: 5, 3: 10}, 2: {1: 21, 2: 22, 3: 24}}  # by degree and dimension
_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}


def vtk_nodes(dim: int) -> np.ndarray:
    """Return for each node of VTK's quadratic cell the two corners that it lies between."""
    edges = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)][: dim * (dim + 1) // 2]
    return np.array([*((i, i) for i in range(dim + 1)), *edges])


def _array(name: str, values: np.ndarray, kind: str = "Float64", level: int = 1) -> Element:
    raw = values.astype(_TYPES[kind]).tobytes()
    blocks = [zlib.compress(raw, level)] if raw else []
    header = np.array([len(blocks), len(raw), 0, *map(len, blocks)], "<u8").tobytes()
    components = str(values.shape[1] if values.ndim > 1 else 1)
    array = Element(
        "DataArray", type=kind, Name=name, NumberOfComponents=components, format="binary"
    )
    array.text = (base64.b64encode(header) + base64.b64encode(b"".join(blocks))).decode()
    return array


def _save(path: Path, content: Element, **attributes: str) -> None:
    root = Element(
        "VTKFile", attributes, type=content.tag, version="1.0", byte_order="LittleEndian"
    )
    root.append(content)
    with atomic(path, durable=False) as file:
        file.write(b'<?xml version="1.0"?>\n' + tostring(root, "unicode").encode() + b"\n")


class Geometry:
    """This rank's piece of the mesh, encoded once for all frames."""

    def __init__(self, space: Space) -> None:
        self.comm = space.comm
        dim = space.cell_dim
        pairs = vtk_nodes(dim)[: space.elements.shape[1]]
        cells = space.elements[:, in_order(pairs, dim)]
        if not space.domain.is_surface:  # VTK's filters want positive volumes
            mirrored = determinants(space.points, cells[:, : dim + 1]) < 0
            swapped = np.array([1, 0, 2, 3])[pairs]
            cells[mirrored] = space.elements[mirrored][:, in_order(swapped, dim)]
        self.counts = {"NumberOfPoints": str(space.size), "NumberOfCells": str(len(cells))}
        self.ids = _array(NODE_IDS, space.ids, "Int64")
        self.points = Element("Points")
        self.points.append(_array("Points", space.domain.in_space(space.points)))
        self.cells = Element("Cells")
        self.cells.append(_array("connectivity", cells.ravel(), "Int64"))
        self.cells.append(_array("offsets", np.arange(1, len(cells) + 1) * cells.shape[1], "Int64"))
        self.cells.append(
            _array("types", np.full(len(cells), _CELL_TYPES[space.degree][dim]), "UInt8")
        )


class SeriesWriter:
    """The series `folder`/`name`.pvd. Writing a frame again replaces it, so none is doubled.

    The frames' files have their `numbers`; by default they count from 0.
    """

    def __init__(
        self,
        folder: Path,
        name: str,
        times: Sequence[float],
        geometry: Geometry,
        numbers: Sequence[int] = (),
    ) -> None:
        self._frames, self._times, self._geometry = folder / name, times, geometry
        self._numbers = numbers or range(len(times))
        self._indexed = -np.inf

    def _files(self, frame: int) -> tuple[Path, Path]:
        """Return the names of a frame's file if one rank writes it, and if several do."""
        stem = self._frames / f"{self._numbers[frame]:06}"
        return stem.with_suffix(".vtu"), stem.with_suffix(".pvtu")

    def write(self, frame: int, fields: Mapping[str, np.ndarray]) -> None:
        """Write a frame. Every rank writes its own piece, so none holds the whole field."""
        geometry, comm, first = self._geometry, self._geometry.comm, next(iter(fields))
        grid = Element("UnstructuredGrid")
        piece = SubElement(grid, "Piece", geometry.counts)
        arrays = [*(_array(name, v, level=0) for name, v in fields.items()), geometry.ids]
        SubElement(piece, "PointData", Scalars=first).extend(arrays)
        piece.extend([geometry.points, geometry.cells])
        whole, parted = self._files(frame)
        names = [f"{whole.stem}-{rank}of{comm.size}.vtu" for rank in range(comm.size)]
        own = whole if comm.size == 1 else self._frames / names[comm.rank]
        _save(own, grid, header_type="UInt64", compressor="vtkZLibDataCompressor")
        comm.Barrier()
        if comm.rank > 0:
            return
        if comm.size > 1:
            _save(parted, _summary(arrays, names))
        if frame == len(self._times) - 1 or time.monotonic() - self._indexed > 1:
            self.index(frame)

    def index(self, last: int) -> None:
        """List the frames up to `last`. A resumed run may have written some in another layout."""
        collection = Element("Collection")
        for frame, at in enumerate(self._times[: last + 1]):
            if found := [file for file in self._files(frame) if file.exists()]:
                newest = max(found, key=lambda file: file.stat().st_mtime_ns)
                relative = f"{self._frames.name}/{newest.name}"
                SubElement(collection, "DataSet", timestep=repr(at), file=relative)
        _save(self._frames.with_suffix(".pvd"), collection)
        self._indexed = time.monotonic()
        if last == len(self._times) - 1:
            self._remove_others()

    def _remove_others(self) -> None:
        """Remove stale frames: a run to a later end time may have fewer in the earlier part."""
        own = set(self._numbers)
        for file in self._frames.iterdir():
            if (found := re.fullmatch(FRAME_FILE, file.name)) and int(found[1]) not in own:
                file.unlink()


def _summary(arrays: list[Element], pieces: list[str]) -> Element:
    grid = Element("PUnstructuredGrid", GhostLevel="0")
    data = SubElement(grid, "PPointData", Scalars=arrays[0].attrib["Name"])
    for array in arrays:
        SubElement(data, "PDataArray", type=array.attrib["type"], Name=array.attrib["Name"])
    SubElement(SubElement(grid, "PPoints"), "PDataArray", type="Float64", NumberOfComponents="3")
    for name in pieces:
        SubElement(grid, "Piece", Source=name)
    return grid
