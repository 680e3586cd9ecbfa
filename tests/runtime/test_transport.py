"""sace chooses MPICH's transport only where the default would hang and nobody else has chosen."""

import os
import sys

from mpi4py import MPI  # noqa: F401

import pytest

from sace.runtime import transport

WHEEL, CONDA = "lib/mpich/libucp.so.0", "conda-meta/mpich-5.0.1-h6f9170e_1.json"
TWO_HOSTS = {"MPI_LOCALNRANKS": "2", "PMI_SIZE": "4"}


@pytest.fixture
def environment(tmp_path, monkeypatch):
    def install(file, variables):
        (tmp_path / file).parent.mkdir(parents=True)
        (tmp_path / file).touch()
        monkeypatch.setattr(sys, "prefix", str(tmp_path))
        monkeypatch.setattr(os, "environ", dict(variables))

    return install


@pytest.mark.parametrize(
    ("file", "variables", "chooses"),
    [
        (WHEEL, TWO_HOSTS, True),
        (CONDA, TWO_HOSTS, True),
        (WHEEL, {"SLURM_STEP_NUM_NODES": "2", "FI_PROVIDER": "mlx"}, True),
        (WHEEL, {}, False),
        (WHEEL, {"SLURM_STEP_NUM_NODES": "1"}, False),
        (WHEEL, {"MPI_LOCALNRANKS": "4", "PMI_SIZE": "4", "SLURM_STEP_NUM_NODES": "2"}, False),
        (WHEEL, TWO_HOSTS | {"MPIR_CVAR_CH4_NETMOD": "ucx"}, False),
        (WHEEL, TWO_HOSTS | {"MPI4PY_LIBMPI": "/site/libmpi.so"}, False),
        ("conda-meta/mpich-4.3.2-external_0.json", TWO_HOSTS, False),
        ("lib/libmpi.so.12", TWO_HOSTS, False),
    ],
)
def test_the_choice(environment, monkeypatch, file, variables, chooses):
    environment(file, variables)
    monkeypatch.delitem(sys.modules, "mpi4py.MPI")
    transport.choose()
    chosen = {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp"} if chooses else {}
    assert os.environ == variables | chosen


def test_once_mpi_runs_the_first_rank_warns(environment, recwarn):
    environment(WHEEL, TWO_HOSTS | {"PMI_RANK": "1"})
    transport.choose()
    assert not recwarn
    os.environ["PMI_RANK"] = "0"
    with pytest.warns(UserWarning, match="Import sace before mpi4py"):
        transport.choose()
    assert "FI_PROVIDER" not in os.environ
