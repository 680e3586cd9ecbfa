"""Take the first time steps of the first samples, to see their cost and their stability."""

import statistics
import time
from dataclasses import dataclass

from sace.advice.taming import Finding
from sace.advice.taming_probe import taming_probe
from sace.runtime.errors import RunawayError
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.plan import SampleRange

_MOST_STEPS = 256
_MOST_SECONDS = 2


@dataclass(frozen=True)
class Trial:
    seconds: float
    """The seconds of one time step of one path."""
    runaway: RunawayError | None
    taming: list[Finding]


def run_trial(
    ensemble: Ensemble, lanes: int, samples: int | None = None, limit: float = _MOST_SECONDS
) -> Trial:
    """Advance `samples` paths, by default one in each lane, for `limit` seconds at most."""
    batch, probe = Batch(ensemble, lanes), taming_probe(ensemble)
    watch = probe.watch(batch) if probe else None
    seconds: list[float] = []
    runaway = None

    def measure() -> None:
        if probe and watch and batch.tick in probe.ticks:
            watch.look()
            watch.observe(probe.ticks.index(batch.tick))
            watch.flush()

    with batch.resources:
        batch.load(SampleRange(0, samples or lanes))
        measure()
        while batch.tick < min(_MOST_STEPS, ensemble.plan.ticks) and sum(seconds) < limit:
            start = time.perf_counter()
            batch.advance()
            seconds.append(time.perf_counter() - start)
            try:
                batch.check()
            except RunawayError as error:
                runaway = error.with_traceback(None)  # which would keep the batch alive
                break
            measure()
    findings = probe.findings(probe.moments) if probe else []
    return Trial(statistics.median(seconds) / lanes, runaway, findings)
