"""Jobs on two and three hosts give the serial result, whatever becomes of a host."""

import json
import os
from pathlib import Path

import pytest
from hosts import booted
from support import (
    SMALL,
    assert_same,
    assert_same_arrays,
    assert_same_fields,
    finish,
    kill,
    own_numbers,
    wait_for,
)

import sace

slow = pytest.mark.slow
two_cores = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
ARRAYS = {"output.arrays.noise": "true", "output.arrays.observables": "true"}


@pytest.fixture(scope="module")
def disks(tmp_path_factory):
    return tmp_path_factory.mktemp("hosts")


@pytest.fixture
def hosts(disks):
    with booted(disks) as running:
        yield running


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(SMALL)


def run(hosts, where, changes, *flags):
    settings = [f"--set={key}={value}" for key, value in changes.items()]
    return hosts.start(where, "-m", "sace", "run", "p.toml", "-o", "out", *settings, *flags)


def serial(changes):
    return sace.load_problem("p.toml", changes).simulate(output="serial", quiet=True)


CORES = """
import json, os, socket
import sace
from mpi4py import MPI
from sace.runtime.threads import find_cores
world = MPI.COMM_WORLD
cores = find_cores(world)
threads = [cores.for_a_path(samples, world.size) for samples in (1, 2)]
own = socket.gethostname(), os.environ["FI_PROVIDER"], *threads
if everyone := world.gather(own):
    print(json.dumps(everyone))
"""


@two_cores
def test_ranks_on_unequal_hosts_agree_on_the_transport_and_the_threads(hosts):
    out, _ = finish(hosts.start("ant:2,bee", "-c", CORES), timeout=60)
    assert json.loads(out) == [[host, "tcp", 2, 1] for host in ("ant", "ant", "bee")]
    (route,) = hosts.on("bee", "ip route").splitlines()
    assert route.startswith("10.77.0.0/29 ")


@slow
def test_samples_and_arrays_over_three_hosts(hosts):
    changes = ARRAYS | {"output.paths": 10}
    finish(run(hosts, "ant,bee,cat", changes))
    result, expected = sace.load_result("out"), serial(changes)
    assert result.run["layout"]["ranks"] == 3
    assert_same(result, expected)
    assert_same_fields(result, expected)
    assert_same_arrays(result, expected)
    for host in ("ant", "bee", "cat"):
        assert list(hosts.folder.glob(f"cache-{host}/*/kernel.so"))


@slow
def test_a_mesh_over_two_hosts(hosts):
    changes = ARRAYS | {"monte_carlo.samples": 2, "time.end": 2**-5, "output.paths": 1}
    finish(run(hosts, "ant,bee", changes, "--ranks-per-sample", 2))
    result, expected = sace.load_result("out"), serial(changes)
    assert result.run["layout"]["ranks_per_sample"] == 2
    assert_same(own_numbers(result), own_numbers(expected), 1e-9)
    assert_same_fields(result, expected, 1e-9)
    assert_same_arrays(result, expected, 1e-9)


@slow
@two_cores
@pytest.mark.parametrize(("where", "threads"), [("ant,bee:2", 1), ("ant:2,bee", 2)])
def test_ranks_lend_their_cores_only_on_their_own_host(hosts, where, threads):
    changes = {"domain.cells": 400, "monte_carlo.samples": 1, "time.end": 2**-6}
    changes |= {"output.paths": 0, "output.fields": "false", "scheme.error_check": "false"}
    finish(run(hosts, where, changes, "--assembler", "grid"))
    result = sace.load_result("out")
    assert result.run["layout"]["threads"] == threads
    assert_same(result, serial(changes))


@slow
@pytest.mark.parametrize("fate", ["killed", "cut off"])
def test_a_job_that_loses_a_host_resumes_on_fewer(hosts, tmp_path, fate):
    changes = {"time.end": 16, "monte_carlo.samples": 200, "scheme.error_check": "false"}
    changes |= {"output.arrays.noise": "true", "output.frame_every": 0.25, "output.paths": 0}
    job = run(hosts, "ant,bee,cat", changes, "--checkpoint-every", 0.05)
    wait_for((tmp_path / "out/checkpoint.npz").exists, job)
    if fate == "killed":
        hosts.power_off("bee")
        finish(job, status=None, timeout=60)
    else:
        hosts.cut_off("bee")
        # MPI waits for the host, so the job keeps its folder until a scheduler ends it.
        _, said = finish(run(hosts, "cat", changes, "--resume"), status=2)
        assert "another job is running" in said and job.poll() is None
        kill(job)
    assert not {"run.json", "fields.nc"} & {path.name for path in (tmp_path / "out").iterdir()}

    _, said = finish(run(hosts, "cat,ant", changes, "--resume"))
    assert "starts again" not in said
    result, expected = sace.load_result("out"), serial(changes)
    assert result.run["layout"]["ranks"] == 2
    assert_same(result, expected)
    assert_same_arrays(result, expected, 0)


def selftest(hosts, where, *flags, status, **variables):
    """Its output and messages, once it is seen to have left nothing behind."""

    def files():
        return {*hosts.folder.glob("cache*/*"), *Path().iterdir()}

    before = files()
    job = hosts.start(where, "-m", "sace", "selftest", *flags, **variables)
    out, said = finish(job, status, timeout=150)
    assert files() == before
    return out, said


@slow
def test_the_selftest_passes_on_the_transport_that_sace_chooses(hosts):
    out, _ = selftest(hosts, "ant,bee", status=0)
    assert "1 on ant, 1 on bee" in out and out.count(" ok: ") == 7


@slow
def test_the_selftest_names_a_faulty_transport_and_a_folder_that_is_not_shared(hosts, tmp_path):
    """Once MPICH is mended and `messages` passes here, sace need no longer choose a transport."""
    local = tmp_path.with_name(f"{tmp_path.name}-local")
    local.mkdir()
    hosts.hide("bee", local)
    out, said = selftest(hosts, "ant,bee", local, status=1, MPIR_CVAR_CH4_NETMOD="ucx")
    assert "selftest failed: messages and folder" in said
    assert "MPIR_CVAR_CH4_NETMOD=ofi" in out and "folder    FAILED on bee:" in out
    assert not list(local.iterdir())


@slow
def test_the_selftest_ends_in_time_when_hosts_cannot_reach_each_other(hosts):
    """Both reach the launcher, as behind a firewall."""
    hosts.on("login", "for it in ant bee; do bridge link set dev $it isolated on; done")
    _, said = selftest(hosts, "ant,bee", "--max-time", 8, status=None)
    assert "selftest failed: " in said and "hosts" in said


@pytest.mark.exhaustive
def test_the_selftests_solve_alone_exposes_the_faulty_transport(hosts):
    script = """
from sace.cli import main, watchdog
def start(seconds, start=watchdog.start):
    line = start(seconds)
    from sace.cli import selftest
    selftest._messages = lambda _: iter(["left out"])
    return line
watchdog.start = start
main(["selftest", "--max-time", "20"])
"""
    _, said = finish(hosts.start("ant,bee", "-c", script, MPIR_CVAR_CH4_NETMOD="ucx"), status=None)
    assert "selftest failed: solve" in said and "not done within 20 s" in said
