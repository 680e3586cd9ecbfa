"""The paper's section 6.1: strong convergence in h, uniformly in time."""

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
