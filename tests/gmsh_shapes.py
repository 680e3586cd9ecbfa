"""Test meshes, made by Gmsh itself."""

import os

import pytest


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
