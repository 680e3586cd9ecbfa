"""The runs that release 0.1.0 stored, finished and half-finished, in stored/0.1.0."""

from pathlib import Path

import ufl

import sace

FOLDER = Path(__file__).with_name("stored") / "0.1.0"
ASSEMBLERS = ("batched", "assembled")


def from_file(name, study, **arguments):
    def run(**options):
        return getattr(sace.load_problem(FOLDER / f"{name}.toml"), study)(**arguments, **options)

    return run


def with_callables(**options):
    equation = sace.Equation(lambda u: 2 * u - u**3 + u, lambda u: 1 + u * ufl.cos(u) / 2)
    noise = sace.SineNoise(3, lambda k: 1 / (k + k**4))
    return sace.simulate(
        sace.Problem(sace.UnitInterval(8), equation, noise),
        lambda x: x * (1 - x),
        observables={"a": lambda u, x: (u**2 + x[0] * u.dx(0)) * ufl.dx},
        step=2**-6,
        end=0.125,
        samples=3,
        **options,
    )


def burn_in_between_records(**options):
    problem = sace.Problem(sace.UnitInterval(8), sace.Equation("-u", 1), sace.WhiteNoise())
    times = {"step": 0.01, "every": 0.02, "burn_in": 0.03, "end": 0.08}
    return sace.simulate(problem, "sin(pi*x)", **times, samples=3, **options)


def matern_on_a_large_mesh(**options):
    """Its default modes were 32 a side."""
    noise = sace.MaternNoise(0.1, 0.5)
    problem = sace.Problem(sace.UnitCube(20), sace.Equation("-u", 1), noise)
    return sace.simulate(problem, 0, step=0.01, end=0.04, every=0.01, samples=1, **options)


RUNS = {
    "simulate": from_file("square", "simulate"),
    "ergodicity": from_file("square", "ergodicity"),
    "time": from_file("square", "converge", refine="time"),
    "space": from_file("square", "converge", refine="space"),
    "invariant-time": from_file("square", "invariant_measure_error", refine="time"),
    "invariant-space": from_file("square", "invariant_measure_error", refine="space"),
    "estimate": from_file("square", "estimate"),
    "estimate-invariant": from_file("square", "estimate", invariant=True),
    "mesh": from_file("plate", "simulate"),
    "callables": with_callables,
    "burn-in": burn_in_between_records,
}


SECOND = FOLDER.with_name("4375a57")
"""What the release at that commit stored, for each back end."""


def of_second(method, *arguments, changes=None, **keywords):
    def run(**options):
        file = sace.load_problem(SECOND / "still.toml", changes)
        return getattr(file, method)(*arguments, **keywords, **options)

    run.changes = changes
    return run


def from_a_result(**options):
    first = sace.load_result(SECOND / "batched/simulate")
    file = sace.load_problem(SECOND / "still.toml")
    times = {"step": 0.0625, "end": 1, "every": 0.5}
    return sace.simulate(file.problem, first.path(0, "near"), **times, samples=3, seed=3, **options)


FORCED = {"equation.drift": "u - u^3 + sin(pi*t)/4"}
SPECTRUM = {"structure.spectrum": True, "structure.every": 1}
FIELDS = {"output.paths": 1, "output.fields": False, "output.frame_every": 4}
SECOND_RUNS = {
    "simulate": of_second("simulate", changes=FIELDS | SPECTRUM | {"scheme.error_check": True}),
    "ergodicity": of_second("ergodicity", changes={"scheme.error_check": False}),
    "time": of_second("converge", "time"),
    "space": of_second("converge", "space"),
    "invariant": of_second("invariant_measure_error", "time"),
    "estimate": of_second("estimate"),
    "passage": of_second("passage"),
    "rare": of_second("rare", changes={"time.burn_in": 0, "time.end": 16}, rate=True),
    "sweep": of_second("sweep", {"equation.diffusion": [0.25, 0.5]}, study="passage"),
}
BATCHED_ONLY = {
    "forced": of_second("simulate", changes=FORCED | SPECTRUM | {"scheme.error_check": True}),
    "forced-estimate": of_second("estimate", changes=FORCED, invariant=True),
    "forced-invariant": of_second("invariant_measure_error", "time", changes=FORCED),
    "rare-burn-in": of_second("rare", changes={"time.end": 16}, rate=True),
    "second-leg": from_a_result,
}
"""Runs of the kinds whose rules have changed since."""
