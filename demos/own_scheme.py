"""Define a published scheme in a few lines, and race it against the paper's.

C. Huang and J. Shen (arXiv:2110.05675) tame the drift f by its L² norm, with one factor for the
whole domain:

    Y − τ ΔY = u + τ f(u) / (1 + τ ‖f(u)‖²) + g δW.

They take spectral elements in space; here the step runs on the paper's P1 elements and equation,
with additive noise. All schemes see the same Wiener paths, and are measured against Heun's scheme
at a far finer time step.

Expect strong orders near 1 for both tamed schemes. The norm takes a second pass over the mesh, so
each step costs more than the paper's. Heun's scheme reaches a small error soonest.
"""

from common import EIGENVALUES, Demo

import sace


def tamed_by_norm(equation, step):
    f = equation.drift
    explicit = sace.U + step * f / (1 + step * sace.integral(f**2))
    return [sace.Stage(explicit, noise=equation.diffusion, duration=step)]


METHOD = sace.Method(tamed_by_norm, name="Huang–Shen")

# With this guard the file also serves `sace run problem.toml --scheme demos/own_scheme.py`.
if __name__ == "__main__":
    with sace.exit_on_error():
        demo = Demo("own_scheme", __doc__, short=(1, 64))
        equation, noise = sace.AllenCahn(0.25, diffusion=2), sace.SineNoise(16, EIGENVALUES)
        result = sace.converge_in_time(
            sace.Problem(sace.UnitSquare(16), equation, noise),
            "sin(pi*x)*sin(pi*y)",
            schemes=[METHOD, "tamed", "heun"],
            steps=[2**-7, 2**-8, 2**-9, 2**-10],
            reference_step=2**-14,
            end=demo.end,
            samples=demo.samples,
            **demo.options(),
        )
        demo.show({"": result})
