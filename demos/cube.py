"""In three dimensions, a droplet of one phase in the other shrinks under its own curvature.

    dX = (ΔX + (X − X³) / ε²) dt + 4 (1 − X² / 2) dW   in the unit cube, with X = 0 on its boundary,

with ε = 0.04 and Matérn noise. As ε → 0, the radius of a sphere follows R² = R(0)² − 4t.

From R(0) = 0.3, expect the volume to fall from 0.11 to about 0.016 at t = 1/64, while X at the
centre stays near 1. Add --ranks-per-sample 2 under mpirun to spread each sample over two ranks.
"""

from common import Demo

import sace

EPSILON = 0.04
RADIUS = "sqrt((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2)"
WALLS = "*".join(f"tanh({c}/{EPSILON})*tanh((1 - {c})/{EPSILON})" for c in "xyz")

with sace.exit_on_error():
    demo = Demo("cube", __doc__, short=(2**-6, 8))
    problem = sace.Problem(
        domain=sace.UnitCube(28),
        equation=sace.AllenCahn(EPSILON, diffusion="4*(1 - u^2/2)"),
        noise=sace.MaternNoise(correlation_length=0.12, smoothness=2.5),
    )
    result = sace.simulate(
        problem,
        initial={"droplet": f"tanh((0.3 - {RADIUS})/(sqrt(2)*{EPSILON}))*{WALLS}"},
        observables={"volume": "integral(where(u > 0, 1, 0))", "centre": "u(0.5, 0.5, 0.5)"},
        step=2**-14,
        every=2**-10,
        end=demo.end,
        samples=demo.samples,
        paths=1,
        **demo.options(),
    )
    demo.show({"": result})
    sace.print_once(*result.draw_paths())
