"""Section 6.2 of the paper: solutions with the same noise forget their initial conditions.

The equation is

    dX = (ΔX + 16 (X − X³)) dt + g(X) dW   on the unit square, with X = 0 on its boundary,

where g = 2 (additive) or 2 + 0.8 X (multiplicative), and W = Σ (1 + k² + l²)^(−3/2) g_kl β_kl in
the orthonormal sines g_kl.

Because λ1 = 2π² exceeds the largest slope of the drift, 16, there is a unique invariant measure,
and paths that share their noise merge exponentially fast.

Expect the same time averages from all three initial conditions: about 0 for φ1 and φ2, and 0.014
for φ3. The distance between paths should decay at a rate near 4.6; the paper guarantees 2.4.
"""

from common import DIFFUSIONS, EIGENVALUES, Demo

import sace

G11 = "2*sin(pi*x)*sin(pi*y)"
MIXED = "sqrt(2)*(sin(2*pi*x)*sin(pi*y) + sin(pi*x)*sin(2*pi*y))"  # (g21 + g12) / √2
STATES = {"plus": f"1.4*{G11}", "minus": f"-1.4*{G11}", "mixed": MIXED}

with sace.exit_on_error():
    demo = Demo("ergodicity", __doc__, short=(4, 256), paper=(50, 1000))
    equations = {noise: sace.AllenCahn(0.25, g) for noise, g in DIFFUSIONS.items()}
    problem = sace.Problem(
        domain=sace.UnitSquare(32),
        equation=equations["additive"],
        noise=sace.SineNoise(modes=64, eigenvalues=EIGENVALUES),
    )
    result = sace.ergodicity(
        problem,
        initial={
            f"{noise}, {name}": sace.Case(state, equation)
            for noise, equation in equations.items()
            for name, state in STATES.items()
        },
        observables={
            "φ1": f"tanh(integral(u*{G11}))",
            "φ2": f"tanh(integral(u*{MIXED}))",
            "φ3": "1 - exp(-integral(u^2))",
        },
        step=2**-8,
        every=2**-5,
        end=demo.end,
        samples=demo.samples,
        error_check=False,
        **demo.options(),
    )
    demo.show({"": result})
