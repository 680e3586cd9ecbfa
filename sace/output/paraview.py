"""Time series for ParaView: a .pvd index over .vtu files, which every version of it opens."""

import base64
import time
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, parse, tostring

import numpy as np

from sace.fem.space import Space
from sace.model.meshes.simplices import determinants
from sace.runtime.files import atomic

NODE_IDS = "sace node id"
_CELL_TYPES = {1: 3, 2: 5, 3: 10}
_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}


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


def _decoded(array: Element) -> np.ndarray:
    header_length = 44  # four 8-byte words in base 64
    packed = base64.b64decode((array.text or "")[header_length:])
    return np.frombuffer(packed and zlib.decompress(packed), _TYPES[array.attrib["type"]])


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
        cells = space.cells.copy()
        mirrored = determinants(space.points, cells) < 0  # VTK's filters want positive volumes
        cells[mirrored, :2] = cells[mirrored, 1::-1]
        self.counts = {"NumberOfPoints": str(space.size), "NumberOfCells": str(len(cells))}
        self.ids = _array(NODE_IDS, space.ids, "Int64")
        self.parts = [Element("Points"), Element("Cells")]
        self.parts[0].append(_array("Points", space.domain.in_space(space.points)))
        self.parts[1].extend([
            _array("connectivity", cells.ravel(), "Int64"),
            _array("offsets", np.arange(1, len(cells) + 1) * cells.shape[1], "Int64"),
            _array("types", np.full(len(cells), _CELL_TYPES[space.dim]), "UInt8"),
        ])  # fmt: skip


class SeriesWriter:
    """The series `folder`/`name`.pvd. Writing a frame again replaces it, so none is doubled."""

    def __init__(self, folder: Path, name: str, times: Sequence[float], geometry: Geometry) -> None:
        self._frames, self._times, self._geometry = folder / name, times, geometry
        self._indexed = -np.inf

    def write(self, frame: int, fields: Mapping[str, np.ndarray]) -> None:
        """Every rank writes its own piece, so none holds the whole field."""
        geometry, comm, first = self._geometry, self._geometry.comm, next(iter(fields))
        grid = Element("UnstructuredGrid")
        piece = SubElement(grid, "Piece", geometry.counts)
        arrays = [*(_array(name, v, level=0) for name, v in fields.items()), geometry.ids]
        SubElement(piece, "PointData", Scalars=first).extend(arrays)
        piece.extend(geometry.parts)
        whole, parted = (self._frames / f"{frame:06}.{suffix}" for suffix in ("vtu", "pvtu"))
        names = [f"{frame:06}-{rank}of{comm.size}.vtu" for rank in range(comm.size)]
        own = whole if comm.size == 1 else self._frames / names[comm.rank]
        _save(own, grid, header_type="UInt64", compressor="vtkZLibDataCompressor")
        comm.Barrier()
        if comm.rank:
            return
        if comm.size > 1:
            _save(parted, _summary(arrays, names))
        if frame == len(self._times) - 1 or time.monotonic() - self._indexed > 1:
            self.index(frame)

    def index(self, last: int) -> None:
        """List the frames up to `last`. A resumed run may have written some in another layout."""
        collection = Element("Collection")
        for frame, at in enumerate(self._times[: last + 1]):
            files = [self._frames / f"{frame:06}.{suffix}" for suffix in ("vtu", "pvtu")]
            if found := [file for file in files if file.exists()]:
                newest = max(found, key=lambda file: file.stat().st_mtime_ns)
                relative = f"{self._frames.name}/{newest.name}"
                SubElement(collection, "DataSet", timestep=repr(at), file=relative)
        _save(self._frames.with_suffix(".pvd"), collection)
        self._indexed = time.monotonic()


def _summary(arrays: list[Element], pieces: list[str]) -> Element:
    grid = Element("PUnstructuredGrid", GhostLevel="0")
    data = SubElement(grid, "PPointData", Scalars=arrays[0].attrib["Name"])
    for array in arrays:
        SubElement(data, "PDataArray", type=array.attrib["type"], Name=array.attrib["Name"])
    SubElement(SubElement(grid, "PPoints"), "PDataArray", type="Float64", NumberOfComponents="3")
    for name in pieces:
        SubElement(grid, "Piece", Source=name)
    return grid


def read_index(path: Path) -> list[tuple[float, Path]]:
    entries = parse(path).iter("DataSet")
    return [(float(e.attrib["timestep"]), path.parent / e.attrib["file"]) for e in entries]


def read_frame(path: Path, field: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, cells and values of a frame, with its pieces joined in input order."""
    files = [path]
    if path.suffix == ".pvtu":
        files = [path.parent / piece.attrib["Source"] for piece in parse(path).iter("Piece")]
    pieces = []
    for root in map(parse, files):
        data, mesh = (
            {a.attrib["Name"]: _decoded(a) for tag in tags for a in root.iterfind(f".//{tag}/*")}
            for tags in (["PointData"], ["Points", "Cells"])
        )
        ids = data[NODE_IDS]
        points = mesh["Points"].reshape(-1, 3)
        pieces.append((ids, points, data[field], ids[mesh["connectivity"]], mesh["offsets"][:1]))
    ids, points, values, corners, widths = map(np.concatenate, zip(*pieces, strict=True))
    order = np.unique(ids, return_index=True)[1]
    own_axes = np.ptp(points, axis=0) > 0  # a flat mesh is constant in the others
    return points[order][:, own_axes], corners.reshape(-1, widths[0]), values[order]
