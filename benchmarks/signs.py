"""How the fitted rates depend on what the paper leaves open: the signs, and how X0 meets the mesh.

The runs are short, since the largest errors sit in the first steps.
"""

import sace

EQUATION, EIGENVALUES = sace.AllenCahn(0.25, 2), "(1 + k^2 + l^2)^-3"


def profiles(kind: str) -> dict:
    return {
        f"{kind}, {name}, seed {seed}, η11 = {sign:+}": sace.paper_profile(
            f"{kind}-{name}", seed=seed, first_sign=sign
        )
        for name in ("rough", "smooth")
        for seed, sign in [(0, -1), (1, -1), (2, -1), (3, -1), (0, 1)]
    }


in_time = sace.converge_in_time(
    sace.Problem(sace.UnitSquare(32), EQUATION, sace.SineNoise(32, EIGENVALUES)),
    profiles("time"),
    steps=[2**-n for n in range(6, 11)],
    reference_step=2**-14,
    end=2**-3,
    samples=16,
)
states = profiles("space")
in_space = sace.converge_in_space(
    sace.Problem(sace.UnitSquare(256), EQUATION, sace.SineNoise(64, EIGENVALUES)),
    states | {f"{name}, interpolated": sace.Interpolated(u) for name, u in states.items()},
    cells=[8, 16, 32, 64],
    step=2**-8,
    end=2**-5,
    samples=1,
)
for result in (in_time, in_space):
    for name in result.run["problem"]["initial"]:
        sace.print_once(f"{result.rate(name).value:.3f}  {name}")
