"""Theorem 5.1 of the paper: the Wasserstein-2 error of the invariant measure, in τ and in h.

The equation is

    dX = (ΔX + 16 (X − X³)) dt + g(X) dW   on the unit square, with X = 0 on its boundary,

where g = 2 (additive) or 2 + 0.8 X (multiplicative), and W = Σ (1 + k² + l²)^(−3/2) g_kl β_kl in
the orthonormal sines g_kl.

The theorem bounds the distance W2 between the scheme's invariant measure and the true one by about
h² + τ for additive noise, and h² + √τ for multiplicative noise. sace bounds the distance to a
reference solution from both sides: from above with coupled paths, and from below with moments along
eigenfunctions.

Expect the two bounds to lie within a factor of two of each other, with rates near 0.94 in τ and 2
in h. The solution is small, so the noise with g = 2 + 0.8 X is nearly additive, and the order 1/2
is not visible.
"""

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
