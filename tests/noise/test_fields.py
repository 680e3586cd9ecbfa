"""Each kind of noise against its covariance, on domains that are not of unit size."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy import special
from support import SIGMAS, flying

import sace
from sace.backends.assembled import ASSEMBLED
from sace.backends.batched import BATCHED
from sace.fem import quadrature
from sace.fem.p1 import MeshSpace
from sace.kernels.native import lane_array
from sace.kernels.noise import normals


def increments(noise, domain, backend=BATCHED, count=4096, boundary=None):
    """The space, and increments over unit time by (node, sample); loads if they are projected."""
    space = backend.space(sace.Problem(domain, sace.Equation(0), boundary=boundary), MPI.COMM_SELF)
    (field,) = backend.increments(noise, [space])
    where = normals.Position()
    coefficients, out = lane_array(field.rows, 32), lane_array(space.size, 32)
    actions, drawn = [field.draw.bind(where, coefficients), *field.bind(coefficients, out)], []
    for step in range(count // 32):
        where.step = step
        coefficients.fill(0)
        for action in actions:
            action()
        drawn.append(out.copy())
    return space, np.hstack(drawn)


def assert_covariance(values, expected, model_error=0.0):
    """In a few random directions, and summed over the nodes."""
    count = values.shape[1]
    for direction in [
        *np.random.default_rng(0).normal(size=(4, len(values))),
        np.ones(len(values)),
    ]:
        ratio = np.mean((direction @ values) ** 2) / (direction @ expected @ direction)
        assert abs(ratio - 1) < SIGMAS * np.sqrt(2 / count) + model_error
    sampling = np.sqrt((np.outer(*[expected.diagonal()] * 2) + expected**2) / count)
    slack = model_error * expected.max() + 1e-12
    # Every entry: one more standard error pays for the thousands of comparisons.
    assert np.all(abs(values @ values.T / count - expected) < (SIGMAS + 1) * sampling + slack)


def sine_modes(points, size, modes):
    index = 1 + np.indices([modes] * len(size)).reshape(len(size), -1)
    waves = np.sin(np.pi * points[:, :, None] * index / np.array(size)[:, None])
    return np.prod(waves, axis=1) * np.sqrt(2 ** len(size) / np.prod(size)), index


@pytest.mark.parametrize(
    ("size", "cells"), [([3], [7]), ([2, 0.5], [5, 4]), ([2, 1, 3], [3, 4, 2])]
)
def test_sine_noise_with_aliased_modes(size, cells):
    noise, box = sace.SineNoise(9, "k^-2"), sace.Box(size, cells)
    space, values = increments(noise, box)
    modes, index = sine_modes(space.points, size, 9)
    assert_covariance(values, modes / index[0] ** 2.0 @ modes.T)
    other, same = increments(noise, box, ASSEMBLED, count=32)
    np.testing.assert_allclose(
        values[np.argsort(space.ids), :32], same[np.argsort(other.ids)], atol=1e-13
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "modes"), [([64], 150), ([32, 32], 32), ([64, 16], 32), ([4, 8, 16], 9)], ids=str
)
def test_the_transform_by_halving_agrees_with_the_plain_sums(cells, modes):
    """All modes have one size, so none can hide an error."""
    noise, box = sace.SineNoise(modes, 1), sace.Box([2, 0.5, 3][: len(cells)], cells)
    (space, fast), (other, plain) = (increments(noise, box, b, 32) for b in (BATCHED, ASSEMBLED))
    np.testing.assert_allclose(
        fast[np.argsort(space.ids)], plain[np.argsort(other.ids)], atol=1e-13 * plain.max(), rtol=0
    )


def test_more_modes_leave_the_first_ones_alone():
    few = increments(sace.SineNoise(3, "1/l"), sace.UnitSquare(8), count=32)[1]
    more = sace.SineNoise(6, "where(max(k, l) <= 3, 1/l, 0)")
    np.testing.assert_allclose(increments(more, sace.UnitSquare(8), count=32)[1], few, atol=1e-14)


@pytest.mark.parametrize("on_mesh", [False, True])
def test_projected_sine_noise(on_mesh):
    box = sace.Box([2, 0.5], [5, 4])
    domain = sace.Mesh(MeshSpace(box, MPI.COMM_SELF).mesh) if on_mesh else box
    space, loads = increments(sace.SineNoise(7, "1/(k*l)", projection="l2"), domain)
    exact = quadrature.load(space, lambda x: sine_modes(x, [2, 0.5], 7)[0], 24, 49)[
        space.unknowns.rows
    ]
    q = 1 / sine_modes(space.points, [2, 0.5], 7)[1].prod(axis=0)
    assert_covariance(loads[space.unknowns.rows], exact * q @ exact.T)


def test_eigen_noise_on_the_disk(meshes):
    """The first three modes are J0(j01 r), and J1(j11 r) times a cosine and a sine."""
    space, values = increments(sace.EigenNoise(3, "1/lambda"), sace.Mesh(meshes["disk"]))
    z = space.points @ [1, 1j]
    j0, j1 = (special.jn_zeros(n, 1)[0] for n in (0, 1))
    first = special.j0(j0 * abs(z)) / (np.sqrt(np.pi) * special.j1(j0) * j0)
    second = (
        special.j1(j1 * abs(z))
        * np.exp(1j * np.angle(z))
        / (np.sqrt(np.pi / 2) * special.jv(2, j1) * j1)
    )
    expected = np.outer(first, first) + np.outer(second, second.conj()).real
    assert_covariance(values, expected, model_error=0.02)  # h² λ / 12 at h = 0.15


def matern(points, length, smoothness):
    r = np.linalg.norm(points[:, None] - points, axis=2) * np.sqrt(2 * smoothness) / length + 1e-12
    scale = 2 ** (1 - smoothness) / special.gamma(smoothness)
    return scale * r**smoothness * special.kv(smoothness, r)


@pytest.mark.parametrize(("dim", "smoothness"), [(1, 0.5), (2, 1.5), (3, 2.5), ("mesh", 2)])
def test_matern_noise(meshes, dim, smoothness):
    domain = sace.Mesh(meshes["l_shape"]) if dim == "mesh" else sace.Box([3, 2, 2][:dim], 4)
    space, values = increments(sace.MaternNoise(0.9, smoothness, variance=2), domain)
    expected = 2 * matern(space.points, 0.9, smoothness)
    assert_covariance(values, expected, model_error=0.02)  # 1% truncation, 1% walls


@pytest.mark.parametrize(
    ("smoothness", "modes"),
    [(1.3, [230, 240]), (0.7, [420, 400])],
)
@pytest.mark.slow
def test_matern_noise_without_a_table_has_its_covariance_up_to_the_walls(meshes, smoothness, modes):
    mesh, noise = sace.Mesh(meshes["l_shape"]), sace.MaternNoise(0.3, smoothness, modes=modes)
    assert noise.footprint(mesh)[1] < 100 * mesh.num_nodes
    space, values = increments(noise, mesh, count=2048)
    assert_covariance(values, matern(space.points, 0.3, smoothness), model_error=0.02)


def test_default_matern_modes_follow_a_large_mesh_and_stay_on_a_small_one():
    noise = sace.MaternNoise(0.02, 0.5)
    assert noise.describe(sace.UnitSquare(64))["modes"] == 128
    for cells in (200, 800):
        box = sace.Box([2, 1], [2 * cells, cells])
        along_x, along_y = noise.describe(box)["modes"]
        assert along_x > along_y and along_x * along_y == pytest.approx(2 * box.num_nodes, rel=0.02)


def test_own_modes():
    space, values = increments(
        sace.ModalNoise(["x*y", lambda x: x[0] - 1], [2, 0.5]), sace.Box([2, 3], 3)
    )
    x, y = space.points.T
    assert_covariance(values, 2 * np.outer(x * y, x * y) + 0.5 * np.outer(x - 1, x - 1))


@pytest.mark.parametrize("size", [[3], [2, 3], [2, 1, 2]])
def test_white_noise_loads_have_the_mass_matrix_as_covariance(size):
    space, loads = increments(sace.WhiteNoise(), sace.Box(size, 3))
    assert_covariance(loads, space.mass.toarray())


@pytest.mark.parametrize("equation", [sace.AllenCahn(1, 1), sace.Equation(0, "u")])
def test_white_noise_is_refused_where_it_has_no_meaning(equation):
    with pytest.raises(sace.InputError, match="distribution"):
        sace.Problem(sace.UnitSquare(4), equation, sace.WhiteNoise())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "q"),
    [
        (sace.WhiteNoise(), lambda k: 1.0 + 0 * k),
        (sace.SineNoise(6, "1/k"), lambda k: (k <= 6) / k),
        (sace.SineNoise(6, "1/k", projection="l2"), lambda k: (k <= 6) / k),
        (sace.EigenNoise(6, "1/lambda"), lambda k: (k <= 6) * (3 / (np.pi * k)) ** 2),
        (sace.ModalNoise(["sqrt(2/3)*sin(pi*x/3)"], [2]), lambda k: 2.0 * (k == 1)),
        (sace.MaternNoise(0.5, 1.5), None),
    ],
    ids=["white", "sine", "projected", "eigen", "modes", "matern"],
)
def test_variance_converges_under_refinement(noise, q):
    """E‖Y‖² of the heat equation on (0, 3) tends to Σ q_k Σ_n τ (1 + τ λ_k)^-2n."""
    k = np.arange(1.0, 200)
    if q is None:
        x = (np.arange(600) + 0.5) / 200
        r, modes = abs(x[:, None] - x) * np.sqrt(3) / 0.5, sine_modes(x[:, None], [3], 199)[0] / 200
        weights = np.diag(modes.T @ ((1 + r) * np.exp(-r)) @ modes)
    else:
        weights = q(k)
    exact = sum(0.05 * weights @ (1 + 0.05 * (k * np.pi / 3) ** 2) ** (-2 * n) for n in range(1, 5))
    problem = sace.Problem(sace.Box([3], 128), sace.Equation(0, 1), noise)
    run = {"step": 0.05, "end": 0.2, "samples": 4096}
    finest = sace.simulate(problem, 0, **run)
    assert abs(finest.mean()[-1] - exact) < SIGMAS * finest.stderr()[-1]
    study = sace.converge_in_space(problem, 0, cells=[8, 16, 32], **run)
    assert study.rate(window="late", quantity="weak l2").value > 1.5


def test_coarse_increments_are_sums_of_fine_ones():
    """Without drift, on a domain so large that nothing diffuses, Y is the Wiener path itself."""
    problem = sace.Problem(sace.Box([1e9], 6), sace.Equation(0, 1), sace.SineNoise(5, 1e9))
    with flying(problem, 0, 0.01, strides=(1, 2, 3, 12)) as batch:
        for _ in range(24):
            batch.advance()
        assert abs(batch.states[0]).max() > 0.1
        for state in batch.states[1:]:
            np.testing.assert_allclose(state, batch.states[0], atol=1e-12)


def test_shares_of_the_trace():
    def run(noise):
        problem = sace.Problem(sace.Box([2], 8), sace.Equation(0, 1), noise)
        return sace.simulate(problem, 0, step=1, end=1, samples=1, error_check=False)

    result, q = run(sace.SineNoise(20, "k^-2")), np.arange(1.0, 21) ** -2
    assert result.run["trace"]["dropped_share"] == pytest.approx(
        1 - q.sum() / (np.pi**2 / 6), rel=0.03
    )
    assert result.run["trace"]["unresolved_share"] == pytest.approx(q[7:].sum() / q.sum())
    assert any("too short for the mesh" in note for note in result.notes)
    assert not run(sace.SineNoise(20, "k^-4")).notes
    assert run(sace.SineNoise(4, "1/k")).run["trace"]["dropped_share"] == 1
    assert run(sace.EigenNoise(4, "k^-2")).run["trace"]["dropped_share"] == pytest.approx(
        0.1345, rel=0.03
    )
    assert run(sace.MaternNoise(0.5, 1.5)).run["trace"]["dropped_share"] < 0.012
    assert run(sace.ModalNoise(["x", "sin(4*pi*x)"], [0, 1])).run["trace"]["unresolved_share"] == 1


def waves_by_hand(kind, x, length, modes):
    """The indices of a basis on (0, length), and its functions by (point, mode)."""
    if kind == "cosine":
        k = np.arange(modes)
        waves = np.cos(np.pi * np.outer(x, k) / length)
    else:
        k = np.arange(1 - modes, modes)
        phases = 2 * np.pi * np.outer(x, abs(k)) / length
        waves = np.where(k < 0, np.sin(phases), np.cos(phases))
    return k, waves * np.sqrt(np.where(k == 0, 1, 2) / length)


BASES = {"sine": sace.SineNoise, "cosine": sace.CosineNoise, "fourier": sace.FourierNoise}


@pytest.mark.parametrize("kind", ["cosine", "fourier"])
def test_cosine_and_fourier_noise(kind):
    noise = BASES[kind](7, "1/(1 + (k - 0.5)^2 + 2*l^2)")
    space, values = increments(noise, sace.Box([2, 0.5], [5, 6], [1, -1]), boundary="neumann")
    x, y = (space.points - [1, -1]).T
    (k, along_x), (m, along_y) = waves_by_hand(kind, x, 2, 7), waves_by_hand(kind, y, 0.5, 7)
    modes = (along_x[:, :, None] * along_y[:, None]).reshape(len(x), -1)
    q = 1 / (1 + (k[:, None] - 0.5) ** 2 + 2 * m**2)
    assert_covariance(values, modes * q.ravel() @ modes.T)


@pytest.mark.parametrize("kind", BASES)
@pytest.mark.parametrize(
    ("cells", "modes", "transform"),
    [
        ([8, 4], 19, "FastTransform"),
        ([7, 10], 23, "DenseTransform"),
        ([501], 1100, "LongTransform"),
        ([210, 200], 205, "LongTransform"),
        pytest.param([64], 150, "FastTransform", marks=pytest.mark.slow),
        pytest.param([32, 16, 4], 17, "FastTransform", marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_every_fast_transform_agrees_with_the_plain_sums(kind, cells, modes, transform):
    box, noise = sace.Box([2, 1, 3][: len(cells)], cells), BASES[kind](modes, "1/(2 + k^2)^0.2")
    (space, fast), (other, plain) = (
        increments(noise, box, backend, 32, {"x": "periodic", "all": "neumann"})
        for backend in (BATCHED, ASSEMBLED)
    )
    (field,) = BATCHED.increments(noise, [space])
    assert type(field.bind.__self__).__name__ == transform
    fast, plain = fast[np.argsort(space.ids)], plain[np.argsort(other.ids)]
    np.testing.assert_allclose(fast, plain, atol=1e-11 * abs(plain).max())


@pytest.mark.parametrize(
    ("kind", "whole"),
    [("cosine", (1 + np.pi / np.tanh(np.pi)) / 2), ("fourier", np.pi / np.tanh(np.pi))],
)
def test_the_dropped_share_counts_every_index(kind, whole):
    (field,) = BASES[kind](5, "1/(1 + k^2)").fields(
        [MeshSpace(sace.UnitInterval(16), MPI.COMM_SELF)]
    )
    assert field.dropped == pytest.approx(1 - field.spread().trace / whole, rel=0.03)


@pytest.mark.parametrize("length", [0.3, 2])
def test_matern_noise_is_periodic_along_a_periodic_axis(length):
    noise = sace.MaternNoise(length, 0.5, variance=3)
    space, values = increments(noise, sace.Box([2], 10), boundary="periodic")
    distance = abs(space.points - space.points.T)
    summed = np.cosh((1 - distance) / length) / np.cosh(1 / length)  # exp(−r / ℓ) over all images
    assert_covariance(values, 3 * summed, model_error=0.015)


def test_eigen_noise_follows_the_walls():
    box = sace.Box([3], 60)
    space, values = increments(sace.EigenNoise(3, "1/(1 + lambda)"), box, boundary="periodic")
    k, modes = waves_by_hand("fourier", space.points[:, 0], 3, 2)
    assert_covariance(values, modes / (1 + (2 * np.pi * k / 3) ** 2) @ modes.T, model_error=0.003)
