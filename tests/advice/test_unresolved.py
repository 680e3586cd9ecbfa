"""Data that the mesh or the step misreads get a warning, or an error bar that covers."""

import random
import re

import numpy as np
import pytest
from support import seeds

import sace
from sace.advice.unresolved import unresolved_data
from sace.model.bounds import bounds
from sace.model.expression import FUNCTIONS, symbol
from sace.model.parser import parse

STEADY = {"step": 50, "end": 12800, "error_check": True, "quiet": True}
DISC = "(x - 0.5)^2 + (y - 0.5)^2 < 0.0625"


def layer(cells, size=1):
    diffusivity = f"{size}^2*where(abs(x/{size} - 0.47) < 0.01, 0.001, 1)"
    equation, ends = sace.Equation(0, diffusivity=diffusivity), {"x_min": {"flux": size}}
    problem = sace.Problem(sace.Box([size], cells), equation, boundary=ends)
    return sace.simulate(problem, 0, observables={"left": "u(0)"}, **STEADY)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 1e-7])
def test_a_thin_layer_is_placed_and_the_advised_mesh_does(size):
    (warning,) = layer(32, size).warnings
    place, cells = re.search(r"near \((.+?)\).* cells = (\d+)", warning).groups()
    assert warning.startswith("equation.diffusivity") and abs(float(place) / size - 0.47) < 1 / 32
    finer = layer(int(cells), size)
    assert abs(finer.mean()[-1] - 20.98) < sum(finer.error_bars().values()) < 2
    assert not finer.warnings and not layer(100, size).notes


def test_the_bar_covers_a_jump_within_a_cell():
    equation = sace.Equation(0, diffusivity="where(x < 0.3, 1, 0.01)")
    problem = sace.Problem(sace.UnitInterval(32), equation, boundary={"x_min": {"value": 1}})
    result = sace.simulate(problem, "1 - x", observables={"q": "4*(u(0) - u(0.25))"}, **STEADY)
    error = abs(result.mean()[-1] - 1 / 70.3)
    assert error < result.error_bars()["mesh"] < 4 * error and not result.warnings


def heated(flux, scheme="tamed"):
    ends = {"x_min": {"flux": flux}, "all": "neumann"}
    return sace.Problem(sace.UnitInterval(8), sace.Equation(0), boundary=ends, scheme=scheme)


def mass(problem, step):
    run = {"observables": {"m": "integral(u)"}, "error_check": True, "quiet": True}
    return sace.simulate(problem, 0, step=step, end=1, **run)


@pytest.mark.parametrize("scheme", seeds(["tamed"], ["midpoint", "strang"]))
@pytest.mark.parametrize("until", [0.5, 0.513])
def test_the_bar_covers_a_switch(scheme, until):
    result = mass(heated(f"where(t < {until}, 1, 0)", scheme), 0.02)
    assert abs(result.mean()[-1] - until) < result.error_bars()["step"] + 1e-12 < 0.1


def test_a_pulse_between_two_steps_and_the_advised_step():
    problem = heated("where(abs(t - 0.503) < 0.001, 500, 0)")
    (warning,) = mass(problem, 0.02).warnings
    assert warning.startswith("boundary.x_min.flux") and "near t = 0.51" in warning
    finer = mass(problem, float(re.search(r"The time step (\S+) would resolve it", warning)[1]))
    assert abs(finer.mean()[-1] - 1) < finer.error_bars()["step"] < 0.2 and not finer.warnings


@pytest.mark.slow
def test_every_study_hears_of_it():
    problem, m = heated("where(abs(t - 0.503) < 1e-6, 5e5, 0)"), "integral(u)"
    run = {"end": 1, "quiet": True}
    results = [
        sace.check(problem, 0, step=0.02, end=1),
        sace.passage(problem, 0, m, above=0.5, step=0.02, **run),
        sace.converge_in_time(problem, 0, steps=[0.04, 0.02], reference_step=0.005, **run),
        sace.estimate(problem, 0, m, step=0.02, rmse=0.1, max_levels=3, **run),
    ]
    assert all(any("too fast in time" in text for text in own.warnings) for own in results)
    assert not results[-1].run["summary"]["converged"]


def warnings(domain, boundary=None, steps=256, mass="consistent", **formulas):
    equation = sace.Equation(**{"drift": "-u", "taming_exponent": 0} | formulas)
    noise = sace.SineNoise(1, 1) if "diffusion" in formulas else None
    problem = sace.Problem(domain, equation, noise, boundary=boundary, mass=mass)
    return [found.warning for found in unresolved_data(problem, 2**-8, steps) if found.warning]


SQUARE, LINE = sace.UnitSquare(32), sace.UnitInterval(8)
PATCH = "where(abs(x - 0.51) < 0.001, 1000, 0)"


@pytest.mark.parametrize(
    ("domain", "given", "start"),
    [
        (
            sace.UnitSquare(128),
            {"diffusivity": "where(abs(sqrt(x^2 + y^2) - 0.25) < 0.005, 0.001, 1)"},
            "equation.diffusivity varies too fast in space",
        ),
        (SQUARE, {"diffusivity": "1.1 + sin(64*pi*x)"}, "equation.diffusivity"),
        (SQUARE, {"diffusivity": f"1 + {PATCH}"}, "equation.diffusivity"),
        (SQUARE, {"diffusion": "exp(-((x - 0.51)^2 + (y - 0.4)^2)/1e-8)"}, "equation.diffusion"),
        (
            sace.UnitCube(256),
            {"drift": "exp(-((x - 0.51)^2 + (y - 0.4)^2 + (z - 0.3)^2)/1e-7)"},
            "equation.drift varies too fast in space",
        ),
        (SQUARE, {"boundary": {"y_max": {"flux": PATCH}}}, "boundary.y_max.flux"),
        (SQUARE, {"boundary": {"y_min": {"value": PATCH}}}, "boundary.y_min.value"),
        (SQUARE, {"boundary": {"robin": f"1 + {PATCH}"}}, "boundary.all.robin"),
        (
            SQUARE,
            {"drift": f"where({DISC}, 1, 0)*where(abs(t - 0.503) < 1e-4, 1, 0)"},
            "equation.drift varies too fast in time",
        ),
        (LINE, {"drift": "1 + 1e6*exp(-((t - 50.123)/1e-6)^2)", "steps": 25600}, "equation.drift"),
        (LINE, {"drift": "where(abs(t - 0.503) < 1e-4, 1e4*u, -u)"}, "equation.drift"),
        (LINE, {"boundary": {"value": "sin(2*pi*256*t + 1)"}}, "boundary.all.value"),
    ],
)
def test_what_is_too_narrow_or_too_fast(domain, given, start):
    (warning,) = warnings(domain, **given)
    assert warning.startswith(start) and " would resolve it" in warning


def test_on_a_mesh_from_a_file(meshes):
    mesh = sace.Mesh(meshes["disk"]).refined()
    narrow = "where(abs(x - 0.31) < 0.002, 1, 0)"
    assert "refine = " in warnings(mesh, drift=narrow)[0]
    assert "boundary.all.flux" in warnings(mesh, {"flux": narrow})[0]
    assert not warnings(mesh, {"flux": "where(x^2 + y^2 < 1e-4, 1, 0)"}, diffusivity="2 + x")


@pytest.mark.parametrize(
    ("domain", "given"),
    [
        (SQUARE, {"diffusivity": "where(x < 0.5, 1, 1000)"}),
        (sace.UnitSquare(64), {"diffusivity": f"where({DISC}, 0.1, 1)"}),
        (SQUARE, {"drift": f"where({DISC}, 1, 0) - u"}),
        (SQUARE, {"drift": "exp(-((x - t)^2 + (y - 0.4)^2)/0.01)", "mass": "lumped"}),
        (SQUARE, {"boundary": {"y_min": {"value": "where(x < 0.5, 1, 0)"}}}),
        (LINE, {"diffusivity": "exp(5*x)"}),
        (LINE, {"drift": "sin(2*pi*20*t) + sign(sin(9*t))", "steps": 10**7}),
        (LINE, {"drift": "(1/x)*ux"}),
    ],
)
def test_everyday_data_get_no_warning(domain, given):
    assert not warnings(domain, **given)


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "x", "y", "0.3", "2", "-1.5"])
    a, b, c = (random_formula(rng, rng.randrange(depth)) for _ in range(3))
    name = rng.choice(list(FUNCTIONS))
    call = f"{name}({a}, {b})" if name in ("min", "max", "atan2") else f"{name}({a})"
    power = f"({a})^({rng.choice([2, 3, -1, -2, 0.5, -0.5, 'y'])})"
    operation = f"({a}) {rng.choice('+-*/')} ({b})"
    return rng.choice([call, call, power, operation, f"where({a} < {b}, {c}, x)"])


def test_bounds_hold_every_value():
    rng, numbers, checked = random.Random(0), np.random.default_rng(0), 0
    for _ in range(600):
        try:
            formula = parse("f", random_formula(rng, 3), ["x", "y"])
        except sace.InputError:  # such as log(-1.5)
            continue
        low = numbers.uniform(-4, 4, (2, 50))
        high = low + 10 ** numbers.uniform(-3, 1, (2, 50))
        x, y = np.moveaxis(numbers.uniform(low, high, (20, 2, 50)), 1, 0)
        has_values = np.all([np.isfinite(part(x=x, y=y)) for part in formula.walk()], axis=0)
        least, most = bounds(
            formula, dict(zip(map(symbol, "xy"), zip(low, high, strict=True), strict=True))
        )
        values = np.where(has_values, formula(x=x, y=y), np.nan)
        slack = 1e-9 * abs(values)
        assert not np.any((values + slack < least) | (values - slack > most)), formula
        checked += has_values.any()
    assert checked > 400
