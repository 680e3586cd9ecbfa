"""An L-shaped domain from Gmsh, with noise in its own eigenfunctions.

    dX = (ΔX + (X − X³) / 0.4²) dt + (2 + X / 2) dW,   with X = 0 on the boundary,

where W = Σ √20 e_k β_k / λ_k over the first 24 eigenpairs (λ_k, e_k) of the Laplacian.

The re-entrant corner makes the solution singular there, like r^(2/3). So expect the order in h to
fall short of 2: it is about 1.8 on these meshes, and tends to 4/3 on much finer ones. E‖X‖² reaches
about 0.14 at t = 1.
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
