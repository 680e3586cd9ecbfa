"""Scaling with the number of ranks, the traffic of a run, and a model for 1000 ranks."""

import contextlib
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

PROBLEM = """
domain = {shape = "square", cells = 32}
equation = {epsilon = 0.25, diffusion = "2 + 0.8*u"}
noise = {kind = "sine", modes = 64, eigenvalues = "(1 + k^2 + l^2)^-3"}
time = {step = "2^-8", end = 20}
monte_carlo = {samples = 512}

[initial]
plus = "2.8*sin(pi*x)*sin(pi*y)"
minus = "-2.8*sin(pi*x)*sin(pi*y)"
mixed = "sqrt(2)*(sin(2*pi*x)*sin(pi*y) + sin(pi*x)*sin(2*pi*y))"
"""
STATE_BYTES = 3 * 33**2 * 8
# The model's assumptions: a slow network, and one rank's rate of writing.
LATENCY, NETWORK, DISK = 50e-6, 1e9, 200e6


def run(folder: Path, ranks: int, *flags: str) -> tuple[float, float, dict]:
    """The whole command's seconds, its largest rank's megabytes, and run.json."""
    words = ["-m", "sace", "run", folder / "p.toml", "-o", folder / "out", "--overwrite", "-q"]
    start, peak = time.perf_counter(), 0
    job = psutil.Popen(
        ["mpirun", "-n", str(ranks), sys.executable, *words, *flags], stdout=subprocess.DEVNULL
    )
    while job.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max([peak, *(p.memory_info().rss for p in job.children(recursive=True))])
        time.sleep(0.1)
    if job.returncode:
        sys.exit(job.returncode)
    return (
        time.perf_counter() - start,
        peak / 1e6,
        json.loads((folder / "out/run.json").read_text()),
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "p.toml").write_text(PROBLEM)
        run(folder, 1, "--set", "time.end=0.125")  # fills the compile cache
        found = {ranks: run(folder, ranks) for ranks in (1, 2, 8)}
    print("ranks  command  sampling  MB a rank  status rounds  messages  bytes")
    sampling = {}
    for ranks, (seconds, peak, record) in found.items():
        sampling[ranks] = record["timings"]["wall"] - record["timings"]["setup"]
        rounds, messages, size = record["traffic"].values()
        times = f"{seconds:7.1f}s {sampling[ranks]:8.1f}s"
        print(f"{ranks:5} {times} {peak:10.0f} {rounds // ranks:14} {messages:9} {size:6}")
    for label, t in (("command", {r: found[r][0] for r in found}), ("sampling", sampling)):
        print(f"{label}: 1 rank / 2 ranks = {t[1] / t[2]:.2f}, 8 / 2 = {t[8] / t[2]:.2f}")

    ranks, depth = 1000, math.ceil(math.log2(1000))
    tally = found[8][2]["traffic"]["bytes"] / 7
    merge = depth * (LATENCY + tally / NETWORK)
    flights = ranks * 32 * STATE_BYTES
    checkpoint = merge + ranks * LATENCY + flights / NETWORK + flights / DISK
    print(f"\nA model, not a measurement, for {ranks} ranks with 32 samples in flight on each:")
    print(f"  a status round takes {depth * LATENCY * 1e3:.1f} ms, while ranks work on")
    print(f"  merging tallies of {tally / 1e3:.0f} kB takes {merge * 1e3:.1f} ms")
    print(f"  a checkpoint of {flights / 1e6:.0f} MB takes {checkpoint:.1f} s")
    for every in (60, 600):
        print(f"  efficiency with a checkpoint every {every} s: {every / (every + checkpoint):.1%}")


if __name__ == "__main__":
    main()
