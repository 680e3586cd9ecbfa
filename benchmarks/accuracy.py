"""Draw each scheme's error against its CPU time, on three problems with fixed meshes.

python benchmarks/accuracy.py [--figure FILE] [stationary] [strong] …
"""

import argparse
import itertools
import math
import time
from typing import NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

import sace
from sace.output.style import STYLE, marked
from sace.output.tables import aligned

SCHEMES = ("tamed", "euler", "implicit", "splitting", "midpoint", "heun", "strang")
PLAIN = {"error_check": False, "quiet": True}


class Point(NamedTuple):
    seconds: float
    error: float
    step: float
    samples: int


def timed(problem, initial, step, end, **how):
    """The CPU time of a whole run, once its kernels are compiled, and its result."""
    warm_up = {key: value for key, value in how.items() if key not in ("burn_in", "every")}
    sace.simulate(problem, initial, step=step, end=step, **warm_up, **PLAIN)
    start = time.process_time()
    result = sace.simulate(problem, initial, step=step, end=end, **how, **PLAIN)
    return time.process_time() - start, result


class Stationary:
    """The paper's stationary E‖X‖² on 8² cells, as a time average over [1, 17]."""

    title, target = "the paper's stationary $E‖X‖^2$", 0.005
    axes = ("CPU seconds", "relative RMS error")
    window = {"end": 17, "burn_in": 1, "every": 2**-4}  # noqa: RUF012

    def problem(self, scheme):
        equation, noise = sace.AllenCahn(0.25, "2 + 0.8*u"), sace.SineNoise(7, "(1 + k^2 + l^2)^-3")
        return sace.Problem(sace.UnitSquare(8), equation, noise, scheme=scheme)

    def biases(self, scheme):
        """By step, from runs on shared Wiener paths. The reference's own is extrapolated."""
        finest, samples = (8, 4) if scheme == "implicit" else (9, 2048)
        steps = [2.0**-n for n in range(4 if scheme != "tamed" else 6, finest + 1)]
        levels = {"steps": steps, "reference_step": steps[-1] / 4, "windows": [(1, 5)]}
        found = sace.converge_in_time(
            self.problem(scheme), 0, **levels, end=5, samples=samples, every=2**-4, quiet=True
        ).errors(window="[1, 5]", quantity="weak l2")
        # Two standard errors are added, so that no scheme wins by a lucky zero.
        own = found["error"][-1] / 3
        sizes = abs(found["error"] + own) + 2 * found["stderr"] * (scheme != "implicit")
        further = {steps[-1] / 2**n: sizes[-1] / 2**n for n in range(1, 8)}
        return dict(zip(steps, sizes, strict=True)) | further

    def __init__(self):
        _, result = timed(self.problem("heun"), 0, 2**-9, **self.window, samples=8192)
        self.value, stderr = result.time_average()
        self.variance = 8192 * (stderr / self.value) ** 2
        print(f"E‖X‖² = {self.value:.6f} ± {stderr:.6f}")

    def curve(self, scheme):
        """The best step and count for each error, by a model of the cost that `at_target` tests."""
        samples = 1 if scheme == "implicit" else 1024
        short, long = (
            timed(self.problem(scheme), 0, step, **self.window, samples=samples)[0] / samples
            for step in (2**-6, 2**-8)
        )
        biases, points = self.biases(scheme), []
        for error in (0.04, 0.02, 0.01, self.target, 0.0025):
            choices = []
            for step, bias in biases.items():
                if (room := error**2 - (bias / self.value) ** 2) > 0:
                    count = math.ceil(self.variance / room)
                    each = short + (long - short) * (1 / step - 64) / 192
                    choices.append(Point(count * each, error, step, count))
            points.append(min(choices))
        return points

    def at_target(self, scheme, points):
        best = next(point for point in points if point.error == self.target)
        if scheme == "implicit":  # which would take a day
            return best, "by the model"
        how = self.window | {"samples": best.samples, "seed": 1}
        seconds, result = timed(self.problem(scheme), 0, best.step, **how)
        error = result.time_average().value / self.value - 1
        return best._replace(seconds=seconds), f"this run is off by {error:+.2%}"


class ByHalving:
    """A problem whose error falls with the step alone."""

    def at_target(self, scheme, points):
        """Between the two steps on either side of it, or else along the curve's last slope."""
        pairs = list(itertools.pairwise(points))
        crossings = [pair for pair in pairs if pair[0].error > self.target >= pair[1].error]
        if points[0].error <= self.target and not crossings:
            return points[0], "at the longest step"
        a, b = crossings[-1] if crossings else (points[-3], points[-1])
        share = math.log(a.error / self.target) / math.log(a.error / b.error)
        step = a.step * (b.step / a.step) ** share
        if not crossings:
            return Point(b.seconds * b.step / step, self.target, step, b.samples), "extrapolated"
        return Point(a.seconds * (b.seconds / a.seconds) ** share, self.target, step, b.samples), ""


class Strong(ByHalving):
    """du = (u'' + 4(u − u³)) dt + 1.5u dW on 32 cells, until t = 1/4."""

    title, target = "paths under multiplicative noise", 0.01
    axes = ("CPU seconds for 8192 paths", "relative RMS error of a path")

    def curve(self, scheme):
        equation, noise = sace.AllenCahn(0.5, "1.5*u"), sace.SineNoise(4, "k^-6")
        problem = sace.Problem(sace.UnitInterval(32), equation, noise, scheme=scheme)
        finest, samples = (8, 32) if scheme == "implicit" else (14, 256)
        steps, how = [2.0**-n for n in range(5, finest + 1)], {"end": 0.25, "every": 0.25}
        levels = {"steps": steps, "reference_step": steps[-1] / 16, "samples": samples}
        found = sace.converge_in_time(problem, "sin(pi*x)", **levels, **how, quiet=True)
        errors = found.errors(window=(0.25, 0.25))["error"]
        count = 8 if scheme == "implicit" else 8192
        runs = [timed(problem, "sin(pi*x)", step, **how, samples=count) for step in steps]
        size = math.sqrt(runs[-1][1].mean()[-1])
        return [
            Point(seconds * 8192 / count, error / size, step, 8192)
            for (seconds, _), error, step in zip(runs, errors, steps, strict=True)
        ]


class Nucleation(ByHalving):
    """PFHub 8a with the radius 5.05: the solid at t = 100, on a quarter of a smaller square."""

    title, target = "PFHub 8a: the solid at $t = 100$", 0.001
    axes = ("CPU seconds", "relative error")

    def run(self, scheme, step):
        drift = "-2*u*(1 - u)*(1 - 2*u) + sqrt(2)*u^2*(1 - u)^2"
        box, seed = sace.Box([20, 20], 100), "(1 - tanh((sqrt(x^2 + y^2) - 5.05)/sqrt(2)))/2"
        problem = sace.Problem(box, sace.Equation(drift), boundary="neumann", scheme=scheme)
        how = {"observables": {"solid": "integral(u)"}, "every": 100}
        seconds, result = timed(problem, seed, step, 100, **how)
        return seconds, result.mean()[-1]

    def __init__(self):
        self.value = self.run("heun", 2**-8)[1]

    def curve(self, scheme):
        points = []
        while len(points) < 3 or (points[-1].seconds < 8 and points[-1].error > 1e-5):
            step = 0.5 / 2 ** len(points)
            seconds, solid = self.run(scheme, step)
            points.append(Point(seconds, abs(solid / self.value - 1), step, 1))
        return points


WORKS = {"stationary": Stationary, "strong": Strong, "nucleation": Nucleation}


def report(work, curves):
    best = {scheme: work.at_target(scheme, points) for scheme, points in curves.items()}
    lines = [["scheme", "step", "samples", "seconds", "tamed's time over it", ""]]
    for scheme, (point, remark) in best.items():
        gain, step = best["tamed"][0].seconds / point.seconds, f"2^{math.log2(point.step):.3g}"
        lines.append(
            [scheme, step, str(point.samples), f"{point.seconds:.3g}", f"{gain:.3g}", remark]
        )
    print(f"\n{work.__doc__} To {work.target:.1%}:\n{aligned(lines)}", flush=True)


def draw(found, path):
    with rc_context(STYLE):
        figure = Figure((3.7 * len(found), 3.5), layout="constrained")
        panels = figure.subplots(1, len(found), squeeze=False).flat
        for axes, (work, curves) in zip(panels, found.items(), strict=True):
            for i, (scheme, points) in enumerate(curves.items()):
                seconds, errors, *_ = np.transpose(points)
                axes.loglog(seconds, errors, label=scheme, **marked(i))
            axes.axhline(work.target, color="0.5", ls=":")
            axes.set(title=work.title, xlabel=work.axes[0], ylabel=work.axes[1])
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=7)
        figure.savefig(path, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", choices=[*WORKS, []])
    parser.add_argument("--figure", default="accuracy.png")
    given, found = parser.parse_args(), {}
    for name in given.works or WORKS:
        work = WORKS[name]()
        found[work] = {scheme: work.curve(scheme) for scheme in SCHEMES}
        report(work, found[work])
    draw(found, given.figure)
