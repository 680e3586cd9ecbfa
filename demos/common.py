"""The flags that the demos share, and the equation of the paper of Cai and Liu."""

import argparse
import time
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

import sace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EIGENVALUES = "(1 + k^2 + l^2)^-3"
DIFFUSIONS = {"additive": "2", "multiplicative": "2 + 0.8*u"}


class Demo:
    """A demo's `end`, `samples`, `seed` and `folder`, as read from the command line.

    The defaults of `end` and `samples` are the pair `short`, or `paper` if --paper is given.
    """

    def __init__(
        self,
        name: str,
        about: str | None,
        short: tuple[float, int],
        paper: tuple[float, int] | None = None,
    ) -> None:
        self._start = time.monotonic()
        as_written = argparse.RawDescriptionHelpFormatter
        parser = argparse.ArgumentParser(description=about, formatter_class=as_written)
        if paper:
            text = "run at the paper's full scale: T = {}, {} samples".format(*paper)
            parser.add_argument("--paper", action="store_true", help=text)
        parser.add_argument("--end", help=f"the final time (default: {short[0]})")
        parser.add_argument("--samples", help=f"the number of samples (default: {short[1]})")
        parser.add_argument("--seed", default=0, help="the seed of the random numbers (default: 0)")
        sace.add_run_options(parser, output="")
        parser.add_argument("-v", "--verbose", action="store_true", help="show the details too")
        flags = parser.parse_args()

        self.paper = bool(paper and flags.paper)
        end, samples = paper if paper and self.paper else short
        self.end, self.samples, self.seed = flags.end or end, flags.samples or samples, flags.seed
        self.folder = Path(flags.output or f"results/{name}{'-paper' * self.paper}")
        self._options = sace.run_options(flags) | {"verbose": flags.verbose}
        if not (flags.output or self.paper or flags.resume):
            self._options["overwrite"] = True  # a short run may overwrite its default folder

    def options(self, part: str = "") -> dict:
        """Return the keyword arguments for a study that is stored in the subfolder `part`."""
        options = self._options | {"output": self.folder / part, "seed": self.seed}
        if str(options["max_time"]).replace(".", "", 1).isdecimal():  # the studies share one limit
            spent = time.monotonic() - self._start
            options["max_time"] = max(float(options["max_time"]) - spent, 1e-3)
        return options

    def show(self, results: dict[str, sace.Result]) -> None:
        for title, result in results.items():
            text = result.summary(verbose=self._options["verbose"])
            sace.print_once(f"\n{title}\n{'=' * len(title)}\n{text}" if title else f"\n{text}")
        for suffix in ("png", "pdf"):
            sace.plot_together(results, self.folder / f"figure.{suffix}")
        sace.print_once(f"\nThe figure and the CSV tables are in {self.folder}")

    def save(self, figure: "Figure") -> None:
        """Save a figure that the demo has drawn itself. Such a demo does not call `show`."""
        if MPI.COMM_WORLD.rank == 0:
            figure.savefig(self.folder / "figure.png", dpi=160)
            print(f"\nThe figure and the CSV tables are in {self.folder}")
