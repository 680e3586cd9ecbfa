"""Spinodal decomposition: the mass is conserved, so domains grow like t^(1/3), not like √t.

    c_t = Δ(c³ − c − Δc)   on a torus of side 128, from small random values.

The size of the domains is the area of the torus over the length of their interfaces. The law of
Lifshitz and Slyozov holds for domains far wider than an interface, so the exponent is fitted to the
last nine tenths of the time. Expect it to lie near 1/3, and the correlation to keep its shape.
"""

import math

import numpy as np
from common import Demo
from matplotlib.figure import Figure

import sace

SIDE = 128


def fitted_exponent(result: sace.Simulation) -> tuple[float, float]:
    """Return the mean of the samples' own exponents, and its standard error."""
    with result.arrays() as data:
        late = data.observables.sel(observable="size").where(data.time >= data.time[-1] / 10)
        late = late.dropna("time").isel(initial=0)
        exponents = np.polyfit(np.log(late.time), np.log(late.values.T), 1)[0]
    return exponents.mean(), exponents.std(ddof=1) / math.sqrt(len(exponents))


def draw(result: sace.Simulation) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="compressed")
    pattern, growth, collapse = figure.subplots(1, 3)
    last = result.path().values(-1).reshape(SIDE + 1, SIDE + 1)
    pattern.imshow(last, cmap="RdBu_r", vmin=-1.3, vmax=1.3, extent=(0, SIDE) * 2, origin="lower")
    pattern.set(xlabel="$x$", ylabel="$y$", title=f"$c$ at $t$ = {result.times[-1]:g}")

    t, size, error = result.times[1:], result.mean("size")[1:], result.stderr("size")[1:]
    exponent, stderr = fitted_exponent(result)
    fit = f"{exponent:.3f} ± {stderr:.3f}"
    print(f"The domains grow like t^({fit}), with one standard error; theory gives t^(1/3)")
    growth.errorbar(t, size, 1.96 * error, fmt="o", ms=3, label=f"sace: $t^{{{fit}}}$")
    growth.loglog(t, size[-1] * (t / t[-1]) ** (1 / 3), "k--", label="theory: $t^{1/3}$")
    growth.set(xlabel="$t$", ylabel="domain size $L$")
    growth.legend(frameon=False, loc="upper left")

    for i in (len(t) // 10, len(t) // 3, -1):
        own = result.correlation(t[i])
        collapse.plot(own["r"] / size[i], own["mean"] / own["mean"][0], label=f"$t$ = {t[i]:g}")
    collapse.set(xlabel="$r / L$", ylabel="$C(r) / C(0)$", xlim=(0, 4))
    collapse.legend(frameon=False)
    return figure


with sace.exit_on_error():
    demo = Demo("spinodal", __doc__, short=(4000, 8))
    problem = sace.Problem(
        sace.Box([SIDE, SIDE], SIDE), sace.CahnHilliard(1), boundary="periodic", mass="lumped"
    )
    result = sace.simulate(
        problem,
        {"quench": {"c": sace.Uniform(-0.1, 0.1)}},
        step=1,
        end=demo.end,
        samples=demo.samples,
        observables={"size": f"{SIDE}^2/interface(c > 0)", "mass": "integral(c)"},
        every=100,
        structure=sace.Structure(spectrum=True, every=100),
        paths=1,
        fields=False,
        arrays=sace.Arrays(observables=True, coarsen=4),
        **demo.options("quench"),
    )
    sace.print_once(f"\n{result}\n")
    if result.on_root:
        demo.save(draw(result))
