"""The ergodicity step compiled for this CPU, for AVX2, and for any x86-64."""

import os
import statistics

from workloads import workloads

from sace.kernels import native

TARGETS = ("-march=native", "-march=x86-64-v3", "-march=x86-64")

work, seconds = workloads()["ergodicity"], {target: [] for target in TARGETS}
work.ticks = 256
for _ in range(6):  # they take turns; the first round compiles
    for target in TARGETS:
        os.environ["SACE_CFLAGS"] = target
        native.compiler.cache_clear()
        native.library.cache_clear()
        seconds[target].append(work.seconds_in_sace() / len(work.initial))
medians = [statistics.median(rounds[1:]) for rounds in seconds.values()]
for target, median in zip(TARGETS, medians, strict=True):
    print(f"{target:18} {1e6 * median:5.1f} µs a step, {median / medians[0]:.2f} times native")
