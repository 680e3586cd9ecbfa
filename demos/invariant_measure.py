"""The paper's Theorem 5.1: the Wasserstein-2 error of the invariant measure, in τ and in h."""

from common import DIFFUSIONS, EIGENVALUES, Demo

import sace

with sace.exit_on_error():
    demo = Demo("invariant_measure", __doc__, short=(6, 48))
    equations = {noise: sace.AllenCahn(0.25, g) for noise, g in DIFFUSIONS.items()}
    cases = {noise: sace.Case(0, equation) for noise, equation in equations.items()}
    problem = sace.Problem(
        sace.UnitSquare(16), equations["additive"], sace.SineNoise(16, EIGENVALUES)
    )
    shared = {"burn_in": 1.5, "end": demo.end, "samples": demo.samples}
    in_time = sace.invariant_measure_error(
        problem,
        cases,
        steps=[2**-6, 2**-7, 2**-8, 2**-9],
        reference_step=2**-13,
        **shared,
        **demo.options("time"),
    )
    in_space = sace.invariant_measure_error(
        problem,
        cases,
        cells=[6, 12, 24],
        reference_cells=96,
        step=2**-7,
        **shared,
        **demo.options("space"),
    )
    demo.show({"in time": in_time, "in space": in_space})
