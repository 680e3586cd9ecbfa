import numpy as np
import pytest
from support import G11, Q, paper_problem

import sace


def check(problem):
    return sace.check(problem, 0, step=2**-8, end=2**-6, samples=4)


def statuses(report):
    return [verdict.status for verdict in report.theorems.values()]


def test_the_papers_constants():
    report = check(paper_problem())
    assert (report.lambda1, report.q, report.k3) == (pytest.approx(2 * np.pi**2), 2, 16)
    odd = np.arange(1, 65, 2) ** 2  # at the centre every odd mode is ±2
    assert report.k4**2 == pytest.approx(0.8**2 * 4 * np.sum((1.0 + odd[:, None] + odd) ** -3))
    assert report.k4**2 == pytest.approx(0.0995, abs=1e-4)
    assert report.k6 == pytest.approx(0.147, abs=5e-4) and not report.k6_is_bound
    k = np.arange(1, 65) ** 2
    assert report.trace == pytest.approx(np.sum((1.0 + k[:, None] + k) ** -3))
    assert report.mixing_step_limit == pytest.approx((2 * np.pi**2 - 16 - report.k4**2 / 2) / 256)
    assert statuses(report) == ["holds"] * 3
    assert "19.74 > 16 + max(0.0498, 20.5 × 0.147) = 19" in str(report)
    assert report.seconds > 0 and 1e8 < report.memory < 4e8


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"diffusion": "2"}, ["holds"] * 3),
        ({"diffusion": "2 + u"}, ["fails", "holds", "fails"]),
        ({"diffusion": "0.8*sin(u)"}, ["not shown", "holds", "not shown"]),
        ({"diffusion": "0.3*sin(u)"}, ["holds"] * 3),
        ({"diffusion": "u^2"}, ["fails"] * 3),
        ({"diffusion": "sqrt(abs(u))"}, ["fails"] * 3),
        ({"epsilon": 0.1}, ["fails"] * 3),
        ({"scheme": "euler"}, ["fails"] * 3),
    ],
    ids=str,
)
def test_verdicts(changes, expected):
    assert statuses(check(paper_problem(8, **changes))) == expected


@pytest.mark.parametrize(
    ("domain", "drift", "noise", "reason"),
    [
        (sace.UnitCube(3), "-u^5", sace.SineNoise(2, Q), "q ≤ 2 in 3D"),
        (sace.UnitInterval(8), "u^3", sace.SineNoise(2, 1), "u f(u) ≤"),
        (sace.UnitInterval(8), "-u^3", sace.WhiteNoise(), "white noise"),
        (sace.UnitInterval(8), "-u^3", sace.MaternNoise(0.5, 2), "vanish on the boundary"),
    ],
)
def test_broken_assumptions_are_named(domain, drift, noise, reason):
    verdict = check(sace.Problem(domain, sace.Equation(drift, 1), noise)).theorems["strong rates"]
    assert verdict.status == "fails" and reason in verdict.condition


def test_constants_on_a_mesh(meshes):
    equation = sace.Equation("u + 3*u^2 - u^3", "u")  # f' peaks at u = 1
    report = check(sace.Problem(sace.Mesh(meshes["disk"]), equation, sace.EigenNoise(3, "k^-2")))
    assert report.lambda1 == pytest.approx(5.7832, rel=0.01)
    assert report.k3 == pytest.approx(4, rel=1e-4)
    assert report.trace == pytest.approx(1 + 1 / 4 + 1 / 9)


def test_warnings_come_first_and_apart_from_remarks(capsys):
    def run(epsilon, **options):
        problem = paper_problem(8, modes=4, epsilon=epsilon)
        return sace.simulate(problem, f"0.1*{G11}", step=2**-8, end=2**-7, samples=2, **options)

    sound = run(0.25)
    assert sound.notes == sound.warnings == sound.remarks == []
    assert "WARNING" not in capsys.readouterr().err

    thin = run(0.1)
    (warning,), (remark,), (first, second) = thin.warnings, thin.remarks, thin.notes
    assert "does not resolve" in warning and first == warning and "may blow up" in second
    assert "λ1 > K3 + K4²/2 = 100" in remark
    assert remark not in capsys.readouterr().err
    run(0.1, verbose=True)
    shown = capsys.readouterr().err
    assert shown.index(f"WARNING: {warning}") < shown.index(second) < shown.index(remark)
