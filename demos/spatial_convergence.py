"""Section 6.1 of the paper: strong convergence in h, uniformly in time.

The equation is

    dX = (ΔX + 16 (X − X³)) dt + g(X) dW   on the unit square, with X = 0 on its boundary,

where g = 2 (additive) or 2 + 0.8 X (multiplicative), and W = Σ (1 + k² + l²)^(−3/2) g_kl β_kl in
the orthonormal sines g_kl.

Four meshes are compared with a reference mesh of h = 1/256 on the same Wiener path. For an initial
condition in H^(1+γ), the paper bounds the largest RMS error over all times by C h^(1+γ).

Expect rates near 1.17 from the rough initial condition and 2.06 from the smooth one, and 2 for both
on the second half of the run. docs/paper.md explains why these lie a little above the published
rates.
"""

from common import DIFFUSIONS, EIGENVALUES, Demo

import sace

PUBLISHED = {"rough": 1.110, "smooth": 1.941}

with sace.exit_on_error():
    demo = Demo("spatial_convergence", __doc__, short=(1, 16), paper=(50, 100))
    additive, multiplicative = (sace.AllenCahn(0.25, g) for g in DIFFUSIONS.values())
    rough, smooth = sace.paper_profile("space-rough"), sace.paper_profile("space-smooth")
    cases = {
        "additive, rough": rough,
        "additive, smooth": smooth,
        "multiplicative, rough": sace.Case(rough, multiplicative),
        "multiplicative, smooth": sace.Case(smooth, multiplicative),
    }
    result = sace.converge_in_space(
        sace.Problem(sace.UnitSquare(256), additive, sace.SineNoise(64, EIGENVALUES)),
        initial=cases,
        cells=[8, 16, 32, 64],
        step=2**-8,
        end=demo.end,
        samples=demo.samples,
        **demo.options(),
    )
    demo.show({"": result.beside({name: PUBLISHED[name.split()[1]] for name in cases})})
