"""The runs in tests/stored/own: a comparison with a user's scheme, and a user's weak form."""

import two_materials

import sace


def by_drift(equation, step):
    tamed = equation.drift / (1 + step * abs(equation.drift))
    return [sace.Stage(sace.U + step * tamed, equation.diffusion, step)]


def comparison(**options):
    problem = sace.Problem(sace.UnitInterval(4), sace.AllenCahn(0.5, 1), sace.SineNoise(2, 1))
    levels = {"steps": [2**-4, 2**-5], "reference_step": 2**-7, "end": 2**-3}
    schemes = [sace.Method(by_drift), "midpoint"]
    return sace.converge_in_time(problem, "x", schemes=schemes, **levels, samples=3, **options)


def weak_form(**options):
    (problem, observables), _ = two_materials.problems(2, refine=1)
    run = two_materials.RUN | {"observables": observables}
    return sace.simulate(problem, two_materials.START, **run, **options)
