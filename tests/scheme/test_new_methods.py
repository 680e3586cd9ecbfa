"""A module in sace/scheme/methods is all that a new method needs."""

import sys

import numpy as np
import pytest
from support import G11, paper_problem, path_after, python_blocks

import sace
from sace.backends.assembled import ASSEMBLED
from sace.backends.batched import BATCHED
from sace.backends.grid.backend import GridBackend
from sace.scheme import methods

AS_RELEASED = """
from sace.model.equation import Equation
from sace.model.expression import Expr, U, apply


def explicit(equation: Equation, step: float) -> Expr:
    return U + step * equation.drift * (1 + step * apply("abs", equation.drift)) ** -1
"""
IMPLICIT_AS_RELEASED = """
from sace.model.expression import U
def explicit(equation, step): return U
def implicit(equation): return equation.drift
"""
TWO_HALVES = """
from sace.model.expression import U, constant
from sace.scheme.method import Method, Order, Orders, Stage

def stages(equation, step):
    half = U + step / 2 * equation.drift
    return [Stage(half, constant(0), step / 2), Stage(half, equation.diffusion, step / 2)]

orders = Orders({weak}, additive=Order(1, {weak}), multiplicative=Order(0.5, 1))
METHOD = Method(stages=stages, orders=orders, calculus="{calculus}")
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.setattr(methods, "__path__", [*methods.__path__, str(tmp_path)])
    names = []

    def install(name, source):
        (tmp_path / f"{name}.py").write_text(source, "utf-8")
        sys.path_importer_cache.pop(str(tmp_path), None)
        names.append(name)
        return name

    yield install
    for name in names:
        sys.modules.pop(f"{methods.__name__}.{name}", None)


def assert_assemblers_agree(problem):
    batched, assembled, on_grid = (
        path_after(4, problem, G11, 2**-8, backend=b) for b in (BATCHED, ASSEMBLED, GridBackend())
    )
    np.testing.assert_allclose(batched, assembled, atol=1e-12)
    np.testing.assert_allclose(on_grid, assembled, atol=1e-10)  # it iterates
    return batched


def test_the_modules_of_the_docs_and_of_the_release_are_one_scheme(install):
    documented = python_blocks("docs/extending.md")[0]
    old = assert_assemblers_agree(paper_problem(6, scheme=install("old", AS_RELEASED)))
    new = path_after(4, paper_problem(6, scheme=install("new", documented)), G11, 2**-8)
    np.testing.assert_allclose(new, old, atol=1e-13)
    assert 1e-3 < abs(old - path_after(4, paper_problem(6), G11, 2**-8)).max() < 0.2
    report = sace.check(paper_problem(6, scheme="old"), G11, step=2**-8, end=2**-6, samples=4)
    assert "not old" in report.theorems["mixing"].condition


def test_a_released_module_may_be_implicit(install):
    own, built_in = (
        path_after(2, paper_problem(6, scheme=name), G11, 2**-8, backend=ASSEMBLED)
        for name in (install("own", IMPLICIT_AS_RELEASED), "implicit")
    )
    np.testing.assert_array_equal(own, built_in)


def test_stages_follow_one_another(install):
    name = install("halves", TWO_HALVES.format(weak=1, calculus="ito"))
    assert_assemblers_agree(paper_problem(6, scheme=name))
    np.testing.assert_allclose(
        path_after(4, paper_problem(6, 0, scheme=name), G11, 2**-8),
        path_after(8, paper_problem(6, 0, scheme="euler"), G11, 2**-9),
        atol=1e-13,
    )


@pytest.mark.slow
def test_an_estimate_spaces_its_steps_by_the_declared_order(install):
    name = install("bold", TWO_HALVES.format(weak=2, calculus="ito"))
    problem = sace.Problem(
        sace.UnitInterval(6), sace.Equation("-u", 1), sace.SineNoise(1, 1), scheme=name
    )
    result = sace.estimate(problem, 0, "u(0.5)", step=2**-6, end=2**-4, rmse=1, max_levels=3)
    assert result.tables["levels"]["step"].tolist() == [2**-6, 2**-7, 2**-8]


def test_a_stratonovich_method_is_refused_where_nothing_corrects_it(install):
    name = install("other", TWO_HALVES.format(weak=1, calculus="stratonovich"))
    with pytest.raises(sace.InputError, match=r"scheme\.method.*Itô"):
        paper_problem(6, "ux", scheme=name)
