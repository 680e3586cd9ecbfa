"""Limits on memory and disk count before a job starts, and the estimates are near the truth."""

import math

import pytest
from support import G11, SMALL, command, paper_problem, python

import sace
from sace.jobs.disk import frame_bytes
from sace.runtime import resources


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def test_a_control_group_above_ours_that_is_nearly_full(tmp_path):
    assert resources.left_in_control_groups(tmp_path) == math.inf
    job = "sys/fs/cgroup/job"
    write(tmp_path, {"proc/self/cgroup": "0::/job/step\n", f"{job}/step/memory.max": "max\n"})
    write(tmp_path, {f"{job}/memory.max": "1000\n", f"{job}/memory.current": "950\n"})
    assert resources.left_in_control_groups(tmp_path) == 50
    write(tmp_path, {f"{job}/memory.stat": "anon 700\ninactive_file 200\nactive_file 30\n"})
    assert resources.left_in_control_groups(tmp_path) == 280


def test_version_1_of_control_groups(tmp_path):
    job = "sys/fs/cgroup/memory/job/memory"
    write(tmp_path, {"proc/self/cgroup": "5:cpu:/\n4:memory:/job\n"})
    write(tmp_path, {f"{job}.limit_in_bytes": "1000\n", f"{job}.usage_in_bytes": "400\n"})
    assert resources.left_in_control_groups(tmp_path) == 600


def quota_files(version, group, time):
    if version == 2:
        return {f"sys/fs/cgroup/{group}/cpu.max": f"{time or 'max'} 100000\n"}
    stem = f"sys/fs/cgroup/cpu/{group}/cpu.cfs"
    return {f"{stem}_quota_us": f"{time or -1}\n", f"{stem}_period_us": "100000\n"}


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("quotas", "cores"),
    [
        ({}, math.inf),
        ({".": None, "job": None, "job/step": None, "other": 100000}, math.inf),
        ({".": 150000}, 2),  # a container sees its own group as the top
        ({".": None, "job": 400000, "job/step": None}, 4),
        ({".": 800000, "job": 400000, "job/step": 50000}, 1),
        ({"job": 300000, "job/step": 600000}, 3),
    ],
)
def test_the_tightest_cpu_quota_at_or_above_our_group_counts(tmp_path, version, quotas, cores):
    entries = {1: "5:cpuset:/other\n4:cpu,cpuacct:/job/step\n0::/\n", 2: "0::/job/step\n"}
    write(tmp_path, {"proc/self/cgroup": entries[version]})
    for group, time in quotas.items():
        write(tmp_path, quota_files(version, group, time))
    assert resources.cpu_quota(tmp_path) == cores


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "cells", "message"),
    [("-v 4000000", 9000, "domain: the job needs an estimated"), ("-f 20000", 1600, "ulimit -f")],
)
def test_ulimit_counts(tmp_path, limit, cells, message):
    (tmp_path / "p.toml").write_text(SMALL)
    words = ["run", tmp_path / "p.toml", "-o", tmp_path / "out", "--set", f"domain.cells={cells}"]
    prefix = ["sh", "-c", f'ulimit {limit} && exec "$@"', "sh"]
    (line,) = command(*words, prefix=prefix, status=2, timeout=60)[1].splitlines()
    assert message in line


def test_running_out_of_memory_after_all(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("sace.jobs.job.Ensemble", fail)
    with pytest.raises(sace.InputError, match="memory ran out"):
        sace.simulate(paper_problem(4), 0, step=1, end=1, samples=1)


def test_a_job_too_large_for_the_disk_replaces_nothing(tmp_path, monkeypatch):
    sace.simulate(paper_problem(4), 0, step=0.01, end=0.01, samples=1, output=tmp_path)
    monkeypatch.setattr(resources, "free_disk", lambda _: 70e9)
    how = {"step": 2**-8, "end": 1, "samples": 1000, "paths": 1000, "fields": False}
    with pytest.raises(sace.InputError, match=r"output.paths: .* 57\d GB, .* room for 70 GB"):
        sace.simulate(paper_problem(256), 0, **how, output=tmp_path, overwrite=True)
    assert sace.load_result(tmp_path).times[-1] == 0.01


def test_the_estimate_of_a_frame(tmp_path, meshes):
    boxes = [sace.UnitInterval(2000), sace.UnitSquare(48), sace.UnitCube(12)]
    for domain in [*boxes, sace.Mesh(meshes["disk"]).refined(2)]:
        problem = sace.Problem(domain, sace.Equation(0, 1), sace.SineNoise(2, 1))
        how = {"step": 0.01, "end": 0.01, "samples": 1, "paths": 1}
        sace.simulate(problem, {"a": 0, "b": 0}, **how, output=tmp_path, overwrite=True)
        size = (tmp_path / "paraview/sample_0/000001.vtu").stat().st_size
        assert frame_bytes(domain, 2) == pytest.approx(size, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [[500, 500], [500, 501], [30, 30, 30], [80, 81, 6]])
def test_the_estimate_of_memory(cells):
    script = f"""
import re, sace
box = sace.Box([1] * {len(cells)}, {cells})
problem = sace.Problem(box, sace.AllenCahn(0.25, 1), sace.SineNoise(4, 1))
run = sace.simulate(problem, "{G11}", step=2**-8, end=2**-7, samples=8).run
peak = re.search(r"VmHWM:\\s*(\\d+) kB", open("/proc/self/status").read())[1]
print(run["layout"]["memory"] / (1024 * int(peak)))
"""
    assert 0.9 < float(python("-c", script)[0]) < 1.6
