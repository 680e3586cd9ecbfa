"""Volumes, interfaces, particles and kinks of shapes that are known."""

import math

import numpy as np
import pytest
from scipy import ndimage

import sace

ASSEMBLERS = ["batched", "grid", pytest.param("assembled", marks=pytest.mark.slow)]


def measure(domain, state, *formulas, boundary="neumann", assembler="auto"):
    problem = sace.Problem(domain, sace.Equation(0), boundary=boundary)
    state = sace.Interpolated(state) if isinstance(state, str) else state
    run = {"step": 1e-9, "end": 1e-9, "error_check": False, "quiet": True, "assembler": assembler}
    result = sace.simulate(problem, state, observables={f: f for f in formulas}, **run)
    return [result.mean(formula)[0] for formula in formulas]


@pytest.mark.slow
@pytest.mark.parametrize("assembler", ASSEMBLERS)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_plane_cuts_off_a_corner(dim, assembler):
    legs = np.array([0.9, 1.3, 0.7][:dim])
    box = sace.Box([1, 2, 1][:dim], [7, 5, 4][:dim])
    state = " + ".join(f"{x}/{leg}" for x, leg in zip("xyz", legs, strict=False))
    formulas = ("volume(u < 1)", "volume(u > 1)", "interface(u < 1)", "particles(u > 1)")
    volume = legs.prod() / math.factorial(dim)
    area = dim * volume * np.linalg.norm(1 / legs)
    found = measure(box, state, *formulas, assembler=assembler)
    assert found == pytest.approx([volume, box.measure - volume, area, 1], rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e-9, pytest.param(1e6, marks=pytest.mark.slow)])
def test_a_ball_at_any_scale(size):
    box, state = sace.Box([size] * 3, 32, [-size / 2] * 3), "1e-200*sqrt(x^2 + y^2 + z^2)"
    level = 0.4e-200 * size
    volume, area = measure(box, state, f"volume(u < {level})", f"interface(u < {level})")
    assert volume / size**3 == pytest.approx(4 / 3 * math.pi * 0.4**3, rel=0.01)
    assert area / size**2 == pytest.approx(4 * math.pi * 0.4**2, rel=0.01)


@pytest.mark.slow
def test_an_interface_through_nodes_counts_once():
    found = measure(sace.UnitSquare(4), "x", "interface(u > 0.5)", "interface(u < 0.5)")
    assert found == pytest.approx([1, 1])


@pytest.mark.parametrize(
    "assembler", ["batched", pytest.param("assembled", marks=pytest.mark.slow)]
)
def test_two_caps_of_a_disk(meshes, assembler):
    disk = sace.Mesh(meshes["disk"])
    centre, radius = disk.origin[0] + disk.size[0] / 2, disk.size[0] / 2
    state = f"abs(x - {centre})/{radius}"
    formulas = ("particles(u > 0.5)", "particles(u < 0.5)", "interface(u > 0.5)")
    found = measure(disk, state, *formulas, assembler=assembler)
    assert found == pytest.approx([2, 1, 2 * math.sqrt(3) * radius], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("assembler", ASSEMBLERS)
@pytest.mark.parametrize(
    ("boundary", "count"),
    [("neumann", 4), ({"x": "periodic", "all": "neumann"}, 2), ("periodic", 1)],
)
def test_a_particle_in_the_corners_joins_across_periodic_walls(boundary, count, assembler):
    state, how = "cos(2*pi*x) + cos(2*pi*y)", {"boundary": boundary, "assembler": assembler}
    assert measure(sace.UnitSquare(12), state, "particles(u > 1)", **how) == [count]


@pytest.mark.slow
@pytest.mark.parametrize("assembler", ["batched", "grid"])
@pytest.mark.parametrize("shape", [(60,), (24, 17), (9, 8, 7)])
def test_random_fields_have_the_particles_that_scipy_labels(shape, assembler):
    values = np.random.default_rng(len(shape)).normal(size=shape)
    steps = np.indices([3] * len(shape)) - 1
    along_edges = (steps.min(axis=0) >= 0) | (steps.max(axis=0) <= 0)
    box = sace.Box([1] * len(shape), [n - 1 for n in shape])
    found = measure(box, values, "particles(u > 0.8)", assembler=assembler)
    assert found == [ndimage.label(values > 0.8, along_edges)[1]]


@pytest.mark.parametrize("assembler", ASSEMBLERS)
def test_kinks_ignore_wiggles_and_close_a_ring(assembler):
    values = np.array([0.1, 1, -0.2, 0.2, -1, 0.4, -1, 1, -1, 0.1])
    formulas, line = ("kinks(-0.5, 0.5)", "kinks(0, 0)", "kinks(2, 3)"), sace.UnitInterval(9)
    assert measure(line, values, *formulas, assembler=assembler) == [3, 8, 0]
    assert measure(line, values, *formulas, boundary="periodic", assembler=assembler) == [4, 8, 0]


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("volume(u)", "compares u with a number"),
        ("particles(u > x)", "x"),
        ("kinks(-1, 1)", "counted in 1D"),
        ("integral(volume(u > 0))", "volume"),
    ],
)
def test_bad_formulas(formula, reason):
    with pytest.raises(sace.InputError, match=reason):
        measure(sace.UnitSquare(2), "x", formula)


def test_white_noise_gives_a_level_no_count():
    problem = sace.Problem(sace.UnitInterval(8), sace.Equation(0, 1), sace.WhiteNoise())
    observables = {"n": "particles(u > 0)", "k": "kinks(-1, 1)", "v": "volume(u > 0)"}
    result = sace.simulate(problem, 0, step=0.01, end=0.02, samples=2, observables=observables)
    assert [text.split()[0] for text in result.warnings if "no limit" in text] == ["observables.n"]
