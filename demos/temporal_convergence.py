"""The paper's section 6.1: strong convergence in τ, uniformly in time."""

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
