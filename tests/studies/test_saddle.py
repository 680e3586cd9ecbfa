"""Barriers, indices and rates, against closed forms, other solvers and sampling."""

import math
import shutil

import numpy as np
import pytest
from random_problems import toml
from support import ROOT, SIGMAS, command, run_main, stop_after

import sace

slow = pytest.mark.slow
PHASES = {"minus": -1, "plus": 1}
STORED = ROOT / "tests/stored/saddle"


def on_interval(length, cells=64, drift="u - u^3", epsilon=None, boundary="neumann", **choices):
    noise = epsilon and sace.WhiteNoise()
    equation = sace.Equation(drift, epsilon and math.sqrt(2 * epsilon))
    return sace.Problem(sace.Box([length], cells), equation, noise, boundary=boundary, **choices)


@pytest.mark.parametrize(
    ("length", "boundary", "drift", "exact"),
    [
        (4, "neumann", "u - u^3", 0.9005075),
        (8, "periodic", "u - u^3", 2 * 0.9005075),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                (5, "neumann", "u - u^3", 0.9329811),
                (10, "neumann", "u - u^3", 0.9428009),
                (10, "periodic", "u - u^3", 2 * 0.9329811),
                (20, "periodic", "u - u^3", 2 * 0.9428009),
                (40, "periodic", "u - u^3 + 0.2", 0.618585),
            ]
        ),
    ],
)
def test_barriers_converge_at_order_2_within_their_error_bars(length, boundary, drift, exact):
    coarse, fine = (
        sace.saddle(on_interval(length, n * length, drift, boundary=boundary), PHASES)
        for n in (4, 8)
    )
    errors = np.array([coarse.barrier, fine.barrier]) - exact
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.05)
    assert errors[1] < fine.error_bar() < 3 * errors[1]
    summary = fine.run["summary"]
    assert summary["index"] == 1 and summary["zero_modes"] == ["x"] * (boundary == "periodic")
    assert not fine.warnings


@pytest.mark.parametrize("via", [{}, {"uniform": 0}])
def test_the_uniform_saddle_is_the_answer_only_up_to_the_length_pi(via):
    """Beyond that it has the index 2, and a path through it must leave it."""
    short, long = (sace.saddle(on_interval(length), PHASES | via) for length in (3.1, 3.2))
    assert short.barrier == pytest.approx(3.1 / 4, abs=1e-10) and 0.799 < long.barrier < 0.7995
    assert short.run["summary"]["eigenvalue"] == pytest.approx(1)
    assert short.run["summary"]["index"] == long.run["summary"]["index"] == 1


def test_a_front_enters_from_one_dirichlet_side_and_not_from_the_middle():
    """From the middle there would be two fronts, and twice the barrier."""
    result = sace.saddle(on_interval(30, 240, boundary="dirichlet"), PHASES)
    assert result.barrier == pytest.approx(8**0.5 / 3, rel=2e-3)


def test_each_saddle_on_the_way_is_found_and_the_barriers_differ_both_ways():
    """The wells of −∫f are −2, 0 and 2, with hills at −1 and 0.8."""
    drift = np.polynomial.Polynomial.fromroots([-2, -1, 0, 0.8, 2])
    energy = 0.1 * drift.integ()
    problem = on_interval(0.1, 4, "-(u + 2)*(u + 1)*u*(u - 0.8)*(u - 2)")
    result = sace.saddle(problem, {"low": -2, "high": 2})
    assert result.tables["saddles"]["energy"] == pytest.approx(
        energy(np.array([-1, 0.8])) - energy(-2)
    )
    assert result.run["summary"]["barrier_back"] == pytest.approx(
        energy(np.array([-1, 0.8])).max() - energy(2)
    )


def test_boundary_terms_belong_to_the_energy():
    """With fast diffusion u is uniform, and the two ends add 2 (a u²/2 − F u) to the energy."""
    equation, sides = sace.Equation("u - u^3", diffusivity=1e5), {"robin": 0.1, "flux": 0.02}
    energy = np.polynomial.Polynomial([0, -0.04, -0.5 + 0.1, 0, 0.25])
    well, hill, _ = np.sort(energy.deriv().roots())
    result = sace.saddle(sace.Problem(sace.UnitInterval(8), equation, boundary=sides), PHASES)
    assert result.barrier == pytest.approx(energy(hill) - energy(well), rel=1e-5)


def test_the_scale_of_lengths_and_values_does_not_matter():
    equation = sace.Equation("1e6*(u - 1e-6*u^3)", diffusivity=1e-6)
    problem = sace.Problem(sace.Box([4e-6], 64, [1e-3]), equation, boundary="neumann")
    found, plain = sace.saddle(problem, {"a": -900, "b": 2e3}), sace.saddle(on_interval(4), PHASES)
    assert found.barrier == pytest.approx(1e6 * plain.barrier, rel=1e-7)
    assert found.run["summary"]["eigenvalue"] == pytest.approx(
        1e6 * plain.run["summary"]["eigenvalue"]
    )


def test_the_prefactor_has_its_closed_form():
    result = sace.saddle(on_interval(2, 256, epsilon=0.02), PHASES)
    time = 2**0.75 * math.pi * math.sqrt(math.sin(2) / math.sinh(8**0.5)) * math.exp(25)
    assert abs(result.rate - 1 / time) < result.error_bar("rate") < 0.01 / time
    assert not result.warnings


def test_the_prefactor_on_a_ring_has_the_zero_mode():
    """Just beyond the length 2π the saddle is a cosine of amplitude a, and the ring of all of them
    holds the Gaussian integral of |a|² and |a|⁴, as in Berglund and Gentz's theory."""
    length, epsilon = 2 * math.pi * 1.005, 1e-6
    k = 2 * math.pi / length * np.arange(10**5)
    soft, quartic = 1 - k[1] ** 2, 3 / (8 * length)
    ring = math.pi * math.sqrt(math.pi * epsilon / quartic)
    log_others = np.sum(np.log((k[2:] ** 2 + 2) / (k[2:] ** 2 - 1)))
    prefactor = 2**0.5 / (2 * math.pi) * ring * (k[1] ** 2 + 2) / (2 * math.pi * epsilon)
    result = sace.saddle(on_interval(length, 2048, epsilon=epsilon, boundary="periodic"), PHASES)
    found = result.run["summary"]["log10_rate"] * math.log(10) + result.barrier / epsilon
    assert found == pytest.approx(math.log(prefactor) + log_others, abs=5 * soft)


@slow
def test_the_rate_agrees_with_splitting_and_counts_both_ends():
    problem = on_interval(4, 16, "u - u^3 + 0.2", epsilon=0.02, scheme="heun", mass="lumped")
    formula = sace.saddle(problem, PHASES)
    how = {"above": 0.5, "below": -0.87, "step": 0.02, "end": 400, "samples": 4000, "rate": True}
    found = sace.rare(problem, -0.85, "integral(u)/4", error_check=False, **how).rate()
    of_formula = 0.02 / formula.barrier * formula.rate
    assert formula.run["summary"]["copies"] == 2
    assert (
        abs(found.value - formula.rate) < SIGMAS * found.stderr + of_formula < 0.45 * formula.rate
    )


@pytest.mark.parametrize(
    ("problem", "words", "has_rate"),
    [
        (on_interval(2, epsilon=0.2), "too low", True),
        (on_interval(10, epsilon=0.05), "too near 0", True),
        (
            sace.Problem(
                sace.UnitSquare(4),
                sace.AllenCahn(1, 0.1),
                sace.WhiteNoise(lattice=True),
                boundary="neumann",
            ),
            "no limit",
            True,
        ),
        (
            sace.Problem(
                sace.UnitInterval(4),
                sace.AllenCahn(1, 0.1),
                sace.CosineNoise(2, 1),
                boundary="neumann",
            ),
            "not white",
            False,
        ),
    ],
)
def test_a_rate_that_cannot_be_trusted_says_so(problem, words, has_rate):
    result = sace.saddle(problem, PHASES)
    assert any(words in note for note in result.notes)
    assert ("rate" in result.run["summary"]) == has_rate


def test_conserved_mass_and_cahn_hilliard_have_one_barrier():
    """A drop at the wall must reach a critical size. Only the dynamics differ."""
    box, states = sace.Box([24], 96), {"mixed": -0.65, "drop": "-1 + 2*(1 - tanh(x - 4.2))/2"}
    mean = sace.Equation("u - u^3 - integral(u - u^3)/integral(1)")
    local = sace.saddle(sace.Problem(box, mean, boundary="neumann"), states)
    slower, faster = (
        sace.saddle(
            sace.Problem(
                box, sace.CahnHilliard(1, 0.001, mobility=m), sace.WhiteNoise(), boundary="neumann"
            ),
            {name: {"c": state} for name, state in states.items()},
        )
        for m in (1, 3)
    )
    assert 0 < local.barrier == pytest.approx(slower.barrier, rel=1e-8)
    eigenvalues = [it.run["summary"]["eigenvalue"] for it in (local, slower, faster)]
    assert eigenvalues[2] == pytest.approx(3 * eigenvalues[1]) and eigenvalues[1] < eigenvalues[0]
    assert faster.rate == pytest.approx(3 * slower.rate, rel=1e-5)


@slow
def test_a_cahn_hilliard_saddle_is_left_at_its_eigenvalue(tmp_path):
    """A run from the saddle, with a nudge, is an independent measure."""
    problem = sace.Problem(sace.Box([24], 96), sace.CahnHilliard(1), boundary="neumann")
    states = {"mixed": {"c": -0.65}, "drop": {"c": "-tanh(x - 4.2)"}}
    result = sace.saddle(problem, states, output=tmp_path)
    rate, start = result.run["summary"]["eigenvalue"], result.state().values()
    nudged = start + 1e-7 * np.cos(np.linspace(0, np.pi, 97))
    how = {
        "step": 0.125,
        "end": 8 * round(1 / rate),
        "every": round(1 / rate),
        "error_check": False,
    }
    values = sace.simulate(problem, {"c": nudged}, observables={"c": "c(0)"}, **how).mean()
    growth = math.log((values[-1] - values[-2]) / (values[-2] - values[-3])) / how["every"]
    assert growth == pytest.approx(rate, rel=0.01)


def pair(coupling=3):
    """E = ∫ (|∇a|² + |∇b|²)/2 + (1 − a²)²/4 + (b − a)²/2, and b has the mobility 3."""
    rates = {"a": "laplace(a) + a - a^3 + b - a", "b": f"3*laplace(b) + {coupling}*a - 3*b"}
    problem = sace.Problem(sace.UnitInterval(8), sace.System(rates), boundary="neumann")
    return problem, {name: {"a": value, "b": value} for name, value in PHASES.items()}


def test_a_system_with_two_mobilities_and_a_stated_energy():
    result = sace.saddle(*pair())
    assert result.barrier == pytest.approx(0.25)
    growth = np.linalg.eigvals([[0, 1], [3, -3]]).max()
    assert result.run["summary"]["eigenvalue"] == pytest.approx(growth)
    density = "grad(a)^2 + grad(b)^2 + (1 - a^2)^2/2 + (b - a)^2"
    assert sace.saddle(*pair(), energy=f"integral({density})").barrier == pytest.approx(0.5)
    with pytest.raises(sace.InputError, match=r"saddle\.energy"):
        sace.saddle(*pair(), energy=f"integral({density} + a^2/9)")


@pytest.mark.parametrize(
    ("arguments", "key", "words"),
    [
        ((on_interval(4, drift="u - u^3 + ux/50"), PHASES), "equation.drift", "no gradient flow"),
        ((on_interval(4, drift="u - u^3 + t"), PHASES), "equation.drift", "depends on t"),
        ((on_interval(4, boundary={"flux": "t"}), PHASES), "boundary.all", "depends on t"),
        ((on_interval(4, drift="u - u*integral(u^2)"), PHASES), "equation.drift", "integrals"),
        (pair(coupling=-3), "fields.a.rate", "no gradient flow"),
        ((on_interval(4), {"one": 0.3, "two": 2}), "saddle.to", "same stable state"),
        ((on_interval(4, drift="u - u^3 - integral(u - u^3)/4"), PHASES), "initial.plus", "mass"),
        ((on_interval(4, drift="u^3 - u"), {"a": 0, "b": 2}), "initial.b", "no stable state"),
        ((on_interval(4, space="spectral"), PHASES), "scheme.space", "P1"),
    ],
)
def test_what_has_no_barrier_is_refused_by_name(arguments, key, words):
    with pytest.raises(sace.InputError, match=words) as caught:
        sace.saddle(*arguments)
    assert caught.value.key == key


def test_a_search_that_does_not_converge_gives_no_barrier(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sace.studies.saddle.stationary.Constrained.newton", lambda *_: None)
    monkeypatch.setattr("sace.studies.saddle.search.relax", lambda _, u, *__: u)
    assert (
        run_main("saddle", STORED / "problem.toml", "-o", tmp_path, "--set", "parameters.tilt=0")
        == 1
    )
    assert "has not converged" in capsys.readouterr().err and not (tmp_path / "run.json").exists()


def test_the_command_resumes_sweeps_and_hands_the_saddle_on(tmp_path, monkeypatch):
    file, out = sace.load_problem(STORED / "problem.toml"), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 5)
        file.saddle(output=out)
    assert (out / "checkpoint.npz").exists()
    assert run_main("saddle", file.path, "-o", out, "--resume") == 0
    result = sace.load_result(out)
    assert result.barrier == pytest.approx(file.saddle().barrier, rel=1e-10)
    with result.arrays() as path:
        top = path["u"][int(path["energy"].argmax("image"))]
        assert top.values == pytest.approx(result.state().values())
        assert path["u"].values[3] == pytest.approx(result.path().values(3))

    later = {
        "initial.top": {"result": str(out)},
        "time.step": 0.1,
        "time.end": 1,
        "equation.diffusion": 0,
    }
    resting = sace.load_problem(file.path, later | {"scheme.method": "euler"}).simulate()
    assert np.ptp(resting.mean(initial="top")) < 1e-8

    swept = file.sweep({"parameters.tilt": [0.1, 0.2]}, study="saddle", output=tmp_path / "sweep")
    lower, same = swept.mean(quantity="barrier")[::-1]
    assert same > lower == pytest.approx(result.barrier, rel=1e-10)
    assert run_main("saddle", file.path, "-o", out, "--overwrite", "--set", "domain.cells=8") == 0
    with pytest.raises(sace.InputError, match="replaced"):
        result.path()


def test_what_was_stored_loads_and_resumes(tmp_path):
    stored = sace.load_result(STORED / "finished")
    folder = shutil.copytree(STORED / "stopped", tmp_path / "out")
    result = sace.load_problem(STORED / "problem.toml").saddle(output=folder, resume=True)
    assert (result.barrier, result.rate) == pytest.approx((stored.barrier, stored.rate), rel=1e-7)
    assert str(stored).splitlines()[1].startswith("barrier, low → high")
    with stored.arrays() as path:
        assert path["u"].shape == (24, 17) and path.attrs["format_version"] == 1


@slow
@pytest.mark.draws
def test_a_path_on_a_gmsh_mesh_on_one_and_two_ranks(meshes, tmp_path):
    tables = {
        "domain": {"mesh": str(meshes["l_shape"])},
        "boundary": {"all": "neumann"},
        "equation": {"epsilon": 0.3},
        "initial": PHASES,
        "saddle": {"from": "minus", "to": "plus"},
    }
    (tmp_path / "p.toml").write_text(toml(tables))
    serial = sace.load_problem(tmp_path / "p.toml").saddle(output=tmp_path / "serial")
    for name, flags in (("alone", []), ("shared", ["--ranks-per-sample", 2])):
        command("saddle", tmp_path / "p.toml", "-o", tmp_path / name, *flags, ranks=2)
        result = sace.load_result(tmp_path / name)
        assert result.run["layout"]["ranks"] == (2 if flags else 1)
        assert result.barrier == pytest.approx(serial.barrier, rel=1e-9)
        assert result.path().values(5) == pytest.approx(serial.path().values(5), abs=1e-6)
        assert (tmp_path / name / "figure.png").stat().st_size > 10_000
    assert serial.run["summary"]["index"] == 1 and np.ptp(serial.state().values()) > 1.5
