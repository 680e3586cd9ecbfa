"""Systems against manufactured solutions, closed forms and the scalar equation."""

import math

import numpy as np
import pytest
from support import Q, assert_same

import sace

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
SIZE = (1.0, 0.8, 1.2)


class Wave:
    """A product of cosines with an amplitude in t, and its derivatives, as text."""

    def __init__(self, dim, numbers, phase, amplitude, rate):
        self.numbers = dict(zip("xyz"[:dim], numbers, strict=False))
        self.phase, self.amplitude = phase, amplitude
        self.value, self.rate = self.slope(None), f"({rate})*{self._shape(None)}"
        self.laplace = f"(-{sum(k**2 for k in self.numbers.values())}*{self.value})"

    def _shape(self, along):
        return "*".join(
            f"(-{k}*sin({k}*{x} + {self.phase}))" if x == along else f"cos({k}*{x} + {self.phase})"
            for x, k in self.numbers.items()
        )

    def slope(self, along):
        return f"(({self.amplitude})*{self._shape(along)})"


def conditions(kind, dim, value, flux):
    """The conditions of a kind that a field with this `value` and `flux` along each axis meets."""
    if kind in ("periodic", "value"):
        return {"all": {"value": value} if kind == "value" else kind}
    robin = {"robin": "1 + x^2"} if kind == "robin" else {}
    return {
        f"{x}_{end}": {"flux": f"{sign}*({flux(x)}) + ({robin.get('robin', 0)})*{value}"} | robin
        for x in "xyz"[:dim]
        for end, sign in (("min", -1), ("max", 1))
    }


def manufactured(dim, kinds, cells, scheme="midpoint"):
    """Cahn–Hilliard beside a species with a flux that depends on c, and an elliptic constraint."""
    is_periodic = kinds == ("periodic",) * 4
    numbers = [2 * math.pi / size for size in SIZE] if is_periodic else (2.0, 3.0, 1.5)
    c = Wave(dim, numbers, 0.3, "0.5 + 0.3*sin(3*t)", "0.9*cos(3*t)")
    mu = Wave(dim, numbers, -0.4, "cos(2*t)", "0")
    v = Wave(dim, numbers, 1.0, "exp(-t)", "-exp(-t)")
    p = Wave(dim, numbers, 0.1, "1 + t^2", "0")
    across = " + ".join(f"{c.slope(x)}*{v.slope(x)}" for x in c.numbers)
    spreading = f"(0.1 + 0.05*{c.value})*{v.laplace} + 0.05*({across})"
    formulas = {
        "c": f"0.02*laplace(mu) + v + {c.rate} - 0.02*{mu.laplace} - {v.value}",
        "mu": f"c^3 - c - 0.1*laplace(c) + {mu.value} - {c.value}^3 + {c.value} + 0.1*{c.laplace}",
        "v": f"div((0.1 + 0.05*c)*grad(v)) - p*v + {v.rate} - ({spreading}) + {p.value}*{v.value}",
        "p": f"laplace(p) - p + c^2 - {p.laplace} + {p.value} - {c.value}^2",
    }
    fluxes = {
        "c": lambda x: f"0.02*{mu.slope(x)}",
        "mu": lambda x: f"-0.1*{c.slope(x)}",
        "v": lambda x: f"(0.1 + 0.05*{c.value})*{v.slope(x)}",
        "p": p.slope,
    }
    exact = {"c": c.value, "mu": mu.value, "v": v.value, "p": p.value}
    keys = ("rate", "equals", "rate", "constraint")
    fields = {
        name: sace.Field(
            **{key: formulas[name]}, boundary=conditions(kind, dim, exact[name], fluxes[name])
        )
        for name, key, kind in zip(formulas, keys, kinds, strict=True)
    }
    domain = sace.Box(SIZE[:dim], [cells] * dim)
    problem = sace.Problem(domain, sace.System(fields), scheme=scheme)
    initial = {name: exact[name].replace("*t)", "*0)").replace("-t)", "0)") for name in "cv"}
    return problem, initial, exact


def errors_of(problem, initial, exact, step, **options):
    distances = {name: f"sqrt(integral(({name} - {own})^2))" for name, own in exact.items()}
    how = {"end": 0.5, "observables": distances, "error_check": False} | options
    result = sace.simulate(problem, initial, step=step, **how)
    return np.array([result.mean(name)[-1] for name in exact])


KINDS = {
    "dirichlet": ("value",) * 4,
    "neumann": ("flux",) * 4,
    "robin": ("robin", "flux", "robin", "robin"),
    "periodic": ("periodic",) * 4,
    "mixed": ("flux", "flux", "value", "robin"),
}


@pytest.mark.parametrize(
    ("dim", "kind"),
    [
        (1, "mixed"),
        *(pytest.param(dim, kind, marks=slow) for dim in (1, 2) for kind in list(KINDS)[:4]),
        pytest.param(3, "mixed", marks=slow),
        *(pytest.param(3, kind, marks=exhaustive) for kind in list(KINDS)[:4]),
    ],
)
def test_a_manufactured_solution_has_order_2_as_the_mesh_and_the_time_step_shrink(dim, kind):
    cells = {1: 32, 2: 16, 3: 6 if kind == "mixed" else 10}[dim]
    coarse, fine = (
        errors_of(*manufactured(dim, KINDS[kind], n), step=0.5 / n) for n in (cells, 2 * cells)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    ("scheme", "order", "kind"),
    [
        ("midpoint", 2, "mixed"),
        *(pytest.param("midpoint", 2, kind, marks=slow) for kind in list(KINDS)[:4]),
        pytest.param("heun", 2, "mixed", marks=slow),
        *(pytest.param(scheme, 1, "mixed", marks=slow) for scheme in ("tamed", "stabilised")),
        *(pytest.param(scheme, 1, "mixed", marks=exhaustive) for scheme in ("euler", "implicit")),
    ],
)
def test_the_order_in_time(scheme, order, kind):
    problem, initial, _ = manufactured(1, KINDS[kind], 16, scheme)
    levels = {"steps": [2**-6, 2**-7], "reference_step": 2**-11, "end": 0.25}
    errors = sace.converge_in_time(problem, initial, **levels).tables["errors"]
    coarse, fine = errors["error"][errors["time"] == 0.25]
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.2)


def test_a_turing_mode_grows_at_the_rate_of_linear_theory():
    """Schnakenberg's kinetics, about their uniform state."""
    a, b, d, gamma, k = 0.1, 0.9, 40, 100, 2 * math.pi
    u, v = a + b, b / (a + b) ** 2
    kinetics = gamma * np.array([[2 * u * v - 1, u**2], [-2 * u * v, -(u**2)]])
    rate = np.linalg.eigvals(kinetics - k**2 * np.diag([1, d])).max()
    system = sace.System(
        {
            "u": f"laplace(u) + {gamma}*({a} - u + u^2*v)",
            "v": f"{d}*laplace(v) + {gamma}*({b} - u^2*v)",
        }
    )
    result = sace.simulate(
        sace.Problem(sace.UnitInterval(256), system, boundary="neumann"),
        {"u": f"{u} + 1e-7*cos(2*pi*x)", "v": v},
        step=2**-12,
        end=0.25,
        every=0.125,
        observables={"mode": "integral(u*cos(2*pi*x))"},
    )
    _, early, late = result.mean()
    assert rate > 0 and math.log(late / early) / 0.125 == pytest.approx(rate, rel=2e-3)
    assert not result.warnings


def test_a_complex_field_is_two_real_ones():
    """A plane wave of the complex Ginzburg–Landau equation turns at the rate α k² + β (1 − k²)."""
    alpha, beta, k = 2.0, -0.5, 0.5
    size, rate = math.sqrt(1 - k**2), alpha * k**2 + beta * (1 - k**2)
    system = sace.System(
        {
            "p": f"p + laplace(p) - {alpha}*laplace(q) - (p^2 + q^2)*(p - {beta}*q)",
            "q": f"q + laplace(q) + {alpha}*laplace(p) - (p^2 + q^2)*(q + {beta}*p)",
        }
    )
    problem = sace.Problem(sace.Box([4 * math.pi], [256]), system, boundary="periodic")
    initial = {"p": f"{size}*cos({k}*x)", "q": f"{size}*sin({k}*x)"}
    result = sace.simulate(problem, initial, step=0.01, end=4, observables={"q": "q(0)"})
    assert result.mean() == pytest.approx(-size * np.sin(rate * result.times), abs=5e-4)


@slow
def test_a_nonlinear_constraint_is_solved():
    system = sace.System({"c": "-w", "w": sace.Field(constraint="c - w - w^3")})
    problem = sace.Problem(sace.UnitInterval(2), system)
    result = sace.simulate(problem, {"c": 2}, step=2**-6, end=1, observables={"w": "w(0.3)"})
    w = result.mean()  # (1 + 3 w²) w′ = −w, from w = 1
    assert np.log(w) + 1.5 * (w**2 - 1) == pytest.approx(-result.times, abs=1e-4)


def huang_shen(equation, step):
    f = equation.drift
    explicit = sace.U + step * f / (1 + step * sace.max_norm(sace.U) ** 2)
    return [sace.Stage(explicit, noise=equation.diffusion, duration=step)]


@pytest.mark.parametrize(
    ("scheme", "calculus"),
    [
        ("tamed", "ito"),
        ("midpoint", "stratonovich"),
        *(
            pytest.param(*pair, marks=slow)
            for pair in [
                ("euler", "stratonovich"),
                ("implicit", "ito"),
                ("heun", "ito"),
                ("midpoint", "ito"),
                (sace.Method(huang_shen), "ito"),
            ]
        ),
    ],
)
def test_one_field_is_the_scalar_equation(scheme, calculus):
    """The drift is too small here for the limiter of a scalar equation's two-stage schemes."""
    drift, diffusion = "u - u^3 + x*t - u*d_dx(u)", "0.3 + u/4"
    field = sace.Field(rate=f"div((1 + y)*grad(u)) + {drift}", diffusion=diffusion)
    common = {"calculus": calculus, "taming_exponent": 2 if scheme == "tamed" else 0}
    equations = (
        sace.System({"u": field}, **common),
        sace.Equation(drift.replace("d_dx(u)", "ux"), diffusion, diffusivity="1 + y", **common),
    )
    sides = {"x_min": {"value": "t"}, "x_max": {"flux": "y", "robin": 2}, "all": "neumann"}
    observables = {"l2": "integral(u^2)", "at": "u(0.4, 0.7) + volume(u > 0.2) + max_norm(u)"}
    how = {"step": 2**-7, "end": 2**-4, "samples": 3, "observables": observables}
    found, expected = (
        sace.simulate(
            sace.Problem(
                sace.UnitSquare(6), equation, sace.CosineNoise(4, Q), scheme=scheme, boundary=sides
            ),
            {"start": initial},
            error_check=False,
            **how,
        )
        for equation, initial in zip(equations, ({"u": "x*y"}, "x*y"), strict=True)
    )
    assert_same(found, expected, 1e-10)


@exhaustive
def test_the_largest_system_runs():
    """In a chain of decays, the amounts are Poisson's distribution."""
    rates = {f"n{i}": f"laplace(n{i}) - n{i}" + f" + n{i - 1}" * (i > 0) for i in range(64)}
    problem = sace.Problem(sace.UnitInterval(4), sace.System(rates), boundary="neumann")
    initial = dict.fromkeys(rates, 0) | {"n0": 1}
    result = sace.simulate(problem, initial, step=2**-5, end=40, observables={"n": "n40(0.5)"})
    assert result.mean()[-1] == pytest.approx(40**40 / math.factorial(40) / math.e**40, rel=1e-3)
