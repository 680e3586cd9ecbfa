"""An L-shaped domain from Gmsh, with noise in its own eigenfunctions.

The re-entrant corner makes the solution singular there, so the order in h falls below 2.
"""

from pathlib import Path

from common import Demo

import sace

with sace.exit_on_error():
    demo = Demo("l_shape", __doc__, short=(1, 32))
    mesh = sace.Mesh(Path(__file__).with_name("l_shape.msh"))  # made from l_shape.geo
    equation = sace.AllenCahn(epsilon=0.4, diffusion="2 + 0.5*u")
    noise = sace.EigenNoise(modes=24, eigenvalues="20 * lambda^-2")
    shared = {"step": 2**-8, "end": demo.end, "samples": demo.samples}

    simulation = sace.simulate(
        sace.Problem(mesh.refined(2), equation, noise),
        initial={"rest": 0},
        observables={"l2": "integral(u^2)", "near the corner": "u(-0.1, 0.1)"},
        every=2**-5,
        paths=1,
        **shared,
        **demo.options("simulation"),
    )
    convergence = sace.converge_in_space(
        sace.Problem(mesh, equation, noise),
        initial={"rest": 0},
        refinements=[0, 1, 2],
        **shared,
        **demo.options("convergence"),
    )
    demo.show({"simulation": simulation, "refinement": convergence})
    sace.print_once(*simulation.draw_paths())
