"""Coarsening after a quench: domains grow like √t, and their pattern keeps its shape.

    u_t = Δu + u − u³   on a torus of side 512, from small random values.

The theory of Ohta, Jasnow and Kawasaki gives the correlation (2/π) arcsin exp(−r² / 4t), which
falls to 1/e at r = 1.56 √t. The theory assumes thin interfaces and an infinite box, and is itself
an approximation. Expect the growth exponent and the shape of the correlation to agree with it, and
the domain length to approach the theoretical one from above.
"""

import math

import numpy as np
from common import Demo
from matplotlib.figure import Figure

import sace

SIDE = 512


def draw(result: sace.Simulation) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    pattern, growth, collapse = figure.subplots(1, 3)
    last = result.path().values(-1).reshape(SIDE + 1, SIDE + 1)
    pattern.imshow(last, cmap="RdBu_r", vmin=-1.3, vmax=1.3, extent=(0, SIDE) * 2, origin="lower")
    pattern.set(xlabel="$x$", ylabel="$y$", title=f"$u$ at $t$ = {result.times[-1]:g}")

    table = result.domain_length()
    t, length, error = (table[column][1:] for column in ("time", "length", "stderr"))
    factor = 2 * math.sqrt(-math.log(math.sin(math.pi / (2 * math.e))))
    growth.errorbar(t, length, 1.96 * error, fmt="o", ms=3, label="sace")
    growth.loglog(t, factor * np.sqrt(t), "k--", label=rf"theory: ${factor:.2f}\,\sqrt{{t}}$")
    growth.set(xlabel="$t$", ylabel="domain length")
    growth.legend(frameon=False)
    late = t >= t[-1] / 8
    exponent = np.polyfit(np.log(t[late]), np.log(length[late]), 1)[0]
    print(f"From t = {t[late][0]:g} on, the length grows like t^{exponent:.2f}; theory gives t^0.5")

    for time in t[[len(t) // 8, len(t) // 3, -1]]:
        own = result.correlation(time)
        collapse.plot(
            own["r"] / math.sqrt(time), own["mean"] / own["mean"][0], label=f"$t$ = {time:g}"
        )
    s = np.linspace(0, 6, 200)
    collapse.plot(s, 2 / math.pi * np.arcsin(np.exp(-(s**2) / 4)), "k--", label="theory")
    collapse.set(xlabel=r"$r / \sqrt{t}$", ylabel="$C(r) / C(0)$", xlim=(0, 6))
    collapse.legend(frameon=False)
    return figure


with sace.exit_on_error():
    demo = Demo("coarsening", __doc__, short=(400, 8))
    problem = sace.Problem(
        sace.Box([SIDE, SIDE], SIDE),
        sace.Equation("u - u^3"),
        boundary="periodic",
        scheme="midpoint",
        mass="lumped",
    )
    result = sace.simulate(
        problem,
        {"quench": sace.Uniform(-0.5, 0.5)},
        step=0.25,
        end=demo.end,
        samples=demo.samples,
        observables={"interface": "interface(u > 0)", "particles": "particles(u > 0)"},
        every=10,
        structure=sace.Structure(spectrum=True, every=10),
        paths=1,
        fields=False,
        frame_every=20,
        **demo.options("quench"),
    )
    sace.print_once(f"\n{result}\n")
    if result.on_root:
        demo.save(draw(result))
