from mpi4py import MPI

import dolfinx
import gmsh_shapes as shapes
import numpy as np
import pytest
from support import path_after

import sace
from sace.fem.p1 import MeshSpace


def volume(domain):
    return MeshSpace(domain, MPI.COMM_SELF).mass.sum()


def two_groups(model):
    for name in ("all", "again"):
        model.addPhysicalGroup(2, [tag for _, tag in model.getEntities(2)], name=name)
    model.addPhysicalGroup(1, [model.getEntities(1)[0][1]], name="one edge")


def only_the_boundary(model):
    model.addPhysicalGroup(1, [tag for _, tag in model.getEntities(1)])


def stray_point(model):
    model.occ.addPoint(9, 9, 9)
    model.occ.synchronize()


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize(
    "extras",
    [
        {},
        {"before": two_groups},
        {"before": two_groups, "SaveAll": 1},
        {"before": stray_point},
        {"after": lambda model: model.mesh.reverse()},
    ],
    ids=["plain", "groups", "some-groups", "unused-node", "reversed"],
)
def test_gmsh_files(tmp_path, version, binary, extras):
    options = {"MshFileVersion": version, "Binary": binary, **extras}
    mesh = sace.Mesh(shapes.write(tmp_path / "a.msh", shapes.plate_with_hole, 0.1, **options))
    space = MeshSpace(mesh, MPI.COMM_SELF)
    assert mesh.dim == 2
    assert space.mass.sum() == pytest.approx(1.5)
    x, y = space.points.T
    on_hole = (abs(x - 1) < 0.5 + 1e-9) & (abs(y - 0.5) < 0.25 + 1e-9)
    assert on_hole.any() and space.unknowns.is_fixed[on_hole].all()


def test_gmsh_text_with_windows_line_ends(tmp_path):
    path = shapes.write(tmp_path / "a.msh", shapes.l_shape)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert volume(sace.Mesh(path)) == pytest.approx(3)


@pytest.mark.parametrize(("shape", "dim"), [(shapes.segment, 1), (shapes.brick, 3)])
def test_gmsh_in_other_dimensions(tmp_path, shape, dim):
    mesh = sace.Mesh(shapes.write(tmp_path / "a.msh", shape, 0.3))
    assert (mesh.dim, volume(mesh)) == (dim, pytest.approx(2))


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_xdmf_with_tags_and_a_dolfinx_mesh_give_the_same_path(tmp_path, encoding):
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], [8, 5])
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    kind = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w", kind) as file:
        file.write_mesh(mesh)
        if encoding == "HDF5":
            file.write_meshtags(dolfinx.mesh.meshtags(mesh, 1, facets, 1), mesh.geometry)
    paths = [
        path_after(5, sace.Problem(domain, sace.AllenCahn(1, 1), sace.SineNoise(4, 1)), "x", 0.01)
        for domain in (sace.Box([2, 1], [8, 5]), sace.Mesh(mesh), sace.Mesh(tmp_path / "a.xdmf"))
    ]
    np.testing.assert_allclose(paths[1], paths[0], atol=1e-13)
    np.testing.assert_allclose(np.sort(paths[2]), np.sort(paths[0]), atol=1e-13)


def test_a_file_with_only_the_boundary(tmp_path):
    with pytest.raises(sace.InputError, match="physical group"):
        sace.Mesh(shapes.write(tmp_path / "a.msh", shapes.l_shape, before=only_the_boundary))


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("kept", [0.1, 0.5, 0.99])
def test_truncated_files(tmp_path, binary, kept):
    path = shapes.write(tmp_path / "a.msh", shapes.l_shape, Binary=binary)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(sace.InputError, match="truncated"):
        sace.Mesh(path)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([[0, 1, 2], [0, 1, 3]], "degenerate"),
        ([[0, 1, 9]], "exist"),
    ],
)
def test_unusable_arrays(cells, cause):
    with pytest.raises(sace.InputError, match=cause):
        sace.Mesh(([[0, 0], [1, 0], [0, 1], [2, 0]], cells))


@pytest.mark.parametrize("shape", [shapes.segment, shapes.disk, shapes.brick, 1, 2, 3])
def test_refined_meshes_nest(tmp_path, shape):
    if isinstance(shape, int):
        domain = sace.Box([2, 1, 3][:shape], [3, 2, 2][:shape])
        finer = domain.with_cells([3 * n for n in domain.cells])
    else:
        domain = sace.Mesh(shapes.write(tmp_path / "a.msh", shape, 0.45))
        finer = domain.refined(1).refined(domain.dim < 3)
    coarse, fine = (MeshSpace(d, MPI.COMM_SELF) for d in (domain, finer))
    assert (fine.size, len(fine.cells)) == (finer.num_nodes, finer.num_cells)
    p = coarse.evaluation(fine.points)
    assert abs(p.T @ fine.mass @ p - coarse.mass).max() < 1e-13
    assert abs(p.T @ fine.stiffness @ p - coarse.stiffness).max() < 1e-11
