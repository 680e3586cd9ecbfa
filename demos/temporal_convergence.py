"""Section 6.1 of the paper: strong convergence in τ, uniformly in time.

The equation is

    dX = (ΔX + 16 (X − X³)) dt + g(X) dW   on the unit square, with X = 0 on its boundary,

where g = 2 (additive) or 2 + 0.8 X (multiplicative), and W = Σ (1 + k² + l²)^(−3/2) g_kl β_kl in
the orthonormal sines g_kl.

Five time steps are compared with a far finer one on the same Wiener path. The error on a time
window I is E_I = max over t in I of (E‖X_τ(t) − X_ref(t)‖²)^(1/2).

Expect rates near 0.6 from the rough initial condition and 0.93 from the smooth one, as published.
On the second half of the run the solution has forgotten its initial condition, and all rates are
near 0.95. The constants E_I / τ^β should not grow with the length of the run.
"""

from common import DIFFUSIONS, EIGENVALUES, Demo

import sace

PUBLISHED = {"additive, rough": 0.560, "additive, smooth": 0.934, "multiplicative, rough": 0.576}

with sace.exit_on_error():
    demo = Demo("temporal_convergence", __doc__, short=(2, 64), paper=(50, 500))
    additive, multiplicative = (sace.AllenCahn(0.25, g) for g in DIFFUSIONS.values())
    rough, smooth = sace.paper_profile("time-rough"), sace.paper_profile("time-smooth")
    result = sace.converge_in_time(
        sace.Problem(sace.UnitSquare(32), additive, sace.SineNoise(32, EIGENVALUES)),
        initial={
            "additive, rough": rough,
            "additive, smooth": smooth,
            "multiplicative, rough": sace.Case(rough, multiplicative, reference_step=2**-13),
        },
        steps=[2**-6, 2**-7, 2**-8, 2**-9, 2**-10],
        reference_step=2**-14,
        end=demo.end,
        samples=demo.samples,
        **demo.options(),
    )
    demo.show({"": result.beside(PUBLISHED)})
