"""The paper's section 6.2: three initial states on one Wiener path forget where they started."""

from common import DIFFUSIONS, EIGENVALUES, Demo

import sace

G11 = "2*sin(pi*x)*sin(pi*y)"
MIXED = "sqrt(2)*(sin(2*pi*x)*sin(pi*y) + sin(pi*x)*sin(2*pi*y))"  # (g21 + g12) / √2

with sace.exit_on_error():
    demo = Demo("ergodicity", __doc__, short=(4, 256), paper=(50, 1000))
    results = {}
    for noise, diffusion in DIFFUSIONS.items():
        problem = sace.Problem(
            domain=sace.UnitSquare(32),
            equation=sace.AllenCahn(epsilon=0.25, diffusion=diffusion),
            noise=sace.SineNoise(modes=64, eigenvalues=EIGENVALUES),
        )
        results[f"{noise} noise"] = sace.ergodicity(
            problem,
            initial={"plus": f"1.4*{G11}", "minus": f"-1.4*{G11}", "mixed": MIXED},
            observables={
                "φ1": f"tanh(integral(u*{G11}))",
                "φ2": f"tanh(integral(u*{MIXED}))",
                "φ3": "1 - exp(-integral(u^2))",
            },
            step=2**-8,
            every=2**-5,
            end=demo.end,
            samples=demo.samples,
            **demo.options(noise),
        )
    demo.show(results)
