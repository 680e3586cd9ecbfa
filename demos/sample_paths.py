"""Phase separation with thin interfaces: noise seeds the two phases, which then coarsen.

    dX = (ΔX + (X − X³) / ε²) dt + 3 dW   on the unit square, with X = 0 on its boundary,

with the initial condition X = 0, ε = 0.015 and Matérn noise. The state 0 is unstable, and the wells
of the potential are at ±1.

Expect patches of +1 and −1 to form by t ≈ 0.002, and then to merge and straighten their borders.
The Ginzburg–Landau energy falls from 1 / (4ε²) ≈ 1100 to about 240, while the mean phase stays near
0. The demo writes snapshots, an animation and files for ParaView into its output folder.
"""

from common import Demo

import sace

EPSILON = 0.015

with sace.exit_on_error():
    demo = Demo("sample_paths", __doc__, short=(2**-6, 4))
    problem = sace.Problem(
        domain=sace.UnitSquare(128),
        equation=sace.AllenCahn(EPSILON, diffusion=3),
        noise=sace.MaternNoise(correlation_length=0.03, smoothness=2.5),
        # Taming is safe only for time steps below 4ε⁴ = 2e-7. Splitting integrates the reaction
        # exactly, and has no such limit.
        scheme="splitting",
    )
    result = sace.simulate(
        problem,
        initial={"quench": 0},
        observables={
            "energy": f"integral(grad(u)^2/2 + (1 - u^2)^2/(4*{EPSILON}^2))",
            "mean phase": "integral(u)",
        },
        step=2**-15,
        every=2**-12,
        end=demo.end,
        samples=demo.samples,
        paths=1,
        **demo.options(),
    )
    demo.show({"": result})
    sace.print_once(*result.draw_paths())
    sace.print_once(f"In ParaView, open {demo.folder / 'paraview' / 'sample_0.pvd'}")
