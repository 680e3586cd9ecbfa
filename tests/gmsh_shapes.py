"""Test meshes, made by Gmsh itself, and checks of the groups on their boundaries."""

import itertools
import math
import os

import numpy as np
import pytest

INLET = "Einlaß links"


def disk(occ):
    occ.addDisk(0, 0, 0, 1, 1)


def l_shape(occ):
    occ.cut([(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(2, occ.addRectangle(0, -1, 0, 1, 1))])


def plate_with_hole(occ):
    occ.cut(
        [(2, occ.addRectangle(0, 0, 0.5, 2, 1))], [(2, occ.addRectangle(0.5, 0.25, 0.5, 1, 0.5))]
    )


def brick(occ):
    occ.addBox(0, 0, 0, 2, 1, 1)


def segment(occ):
    occ.addLine(occ.addPoint(0, 1, 0), occ.addPoint(0, 3, 0))


def write(path, shape, size=0.2, before=None, after=None, **options):
    try:
        import gmsh
    except OSError as error:  # its wheel links to X libraries, which a server may lack
        if "CI" in os.environ:
            raise
        pytest.skip(f"Gmsh cannot be loaded: {error}")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in {"MeshSizeMax": size, "MeshSizeMin": size, **options}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        shape(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        if before:
            before(gmsh.model)
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        if after:
            after(gmsh.model)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def line(occ):
    occ.addLine(occ.addPoint(0, 0, 0), occ.addPoint(2, 0, 0))


def rectangle(occ):
    occ.addRectangle(0, 0, 0, 2, 1)


def extruded(occ):
    occ.extrude([(2, occ.addRectangle(0, 0, 0, 2, 1))], 0, 0, 1, [2], recombine=True)


BOXES = {1: line, 2: rectangle, 3: brick}


def at(model, x):
    box = (x - 0.01, -1, -1, x + 0.01, 2, 2)
    return [tag for _, tag in model.getEntitiesInBoundingBox(*box, model.getDimension() - 1)]


def ends(model, sign=1, both=True):
    """Group 1 is x = 0, and so is the body's number. 7 is x = 2, and 8 is both."""
    dim = model.getDimension()
    model.addPhysicalGroup(dim, [tag for _, tag in model.getEntities(dim)], 1, "body")
    model.addPhysicalGroup(dim - 1, at(model, 0), 1, INLET)
    model.addPhysicalGroup(dim - 1, [sign * tag for tag in at(model, 2)], 7)
    if both:
        model.addPhysicalGroup(dim - 1, at(model, 0) + at(model, 2), 8, "ends")


def apart(model):
    ends(model, both=False)


def write_box(path, dim, before=ends, **options):
    return write(path, BOXES[dim], 0.7, before=before, **options)


def shown(mesh):
    return [str(part) for part in mesh.parts]


def assert_covers(mesh, part, *places):
    """The part is the whole of the box's sides at these x, in facets that the cells have."""
    for domain in (mesh, mesh.refined(1), mesh.refined(1).refined(1))[: 2 + (mesh.dim < 3)]:
        (points, cells), facets = domain.arrays(), domain.facets(part)
        assert facets.dtype == np.int64 and facets.shape[1] == mesh.dim
        x = points[:, 0].round(9)
        cells = np.sort(cells[np.isin(x[cells], places).sum(axis=1) >= mesh.dim]).tolist()
        faces = (face for cell in cells for face in itertools.combinations(cell, mesh.dim))
        expected = [face for face in faces if any((x[list(face)] == p).all() for p in places)]
        assert sorted(map(tuple, facets.tolist())) == sorted(expected)
        assert measure(domain, part) == pytest.approx(len(places))


def measure(mesh, part):
    corners = mesh.nodes()[mesh.facets(part)]
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum() / math.factorial(mesh.dim - 1)


def assert_ends(mesh):
    for part, places in zip(mesh.parts, [[0], [2], [0, 2]], strict=False):
        assert_covers(mesh, part, *places)
        assert part.inner == 0


def two_halves(occ):
    """The rectangle [0, 2] × [0, 1], cut at x = 1."""
    occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))])


def two_bricks(occ):
    occ.fragment([(3, occ.addBox(0, 0, 0, 1, 1, 1))], [(3, occ.addBox(1, 0, 0, 1, 1, 1))])


def name_halves(model):
    dim = model.getDimension()
    for tag, name in ((1, "steel"), (2, "copper")):
        model.addPhysicalGroup(dim, [tag], 6 + tag, name)
    for name, x in (("left", 0), ("right", 2)):
        model.addPhysicalGroup(dim - 1, at(model, x), name=name)


def polygon(corners):
    """A shape whose side i goes from the corner i − 1 to the next, counted from 1."""

    def shape(occ):
        ends = [occ.addPoint(x, y, 0) for x, y in corners]
        sides = [occ.addLine(a, b) for a, b in zip(ends, [*ends[1:], ends[0]], strict=True)]
        occ.addPlaneSurface([occ.addCurveLoop(sides)])

    return shape


def joining(*links):
    """Name each side by its number, and join them by (image, source, angle, shift)."""

    def before(model):
        model.addPhysicalGroup(2, [1], 99)
        for _, tag in model.getEntities(1):
            model.addPhysicalGroup(1, [tag], tag)
        for image, source, angle, (x, y) in links:
            c, s = math.cos(angle), math.sin(angle)
            motion = [c, -s, 0, x, s, c, 0, y, 0, 0, 1, 0, 0, 0, 0, 1]
            model.mesh.setPeriodic(1, [image], [source], motion)

    return before


SLANTED = (
    polygon([(0, 0), (1, 0), (1.5, 1), (0.5, 1)]),
    joining((2, 4, 0, (1, 0)), (3, 1, 0, (0.5, 1))),
)
