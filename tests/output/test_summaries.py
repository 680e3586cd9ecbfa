"""Summaries as text, HTML, Markdown and LaTeX, and what a run shows of its progress."""

import re
from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, paper_problem

import sace
from sace.output.progress import Progress
from sace.output.tables import aligned, with_error

STORED = ROOT / "tests/stored"
STUDIES = [
    "job-v3/burn-in", "v1/ergodicity", "v1/converge", "v1/invariant_measure_error", "v1/estimate",
    "thresholds/simulate", "thresholds/passage", "thresholds/rare",
]  # fmt: skip
NAME = '<b onclick="x">$1 & $2</b>'


def page_of(thing):
    return ElementTree.fromstring(thing._repr_html_())


def words(page):
    return " ".join(page.itertext()).split()


@pytest.mark.parametrize("study", STUDIES)
def test_html_has_the_warnings_and_the_summary_in_tables(study):
    result = sace.load_result(STORED / study)
    warnings = [f"WARNING: {message}" for message in result.warnings]
    page = page_of(result)
    assert words(page) == " ".join([*warnings, str(result)]).split()
    assert page.findall("table/thead/tr/th") and page.find("pre") is None


def test_names_and_warnings_stay_text():
    result = sace.load_result(STORED / "thresholds/passage")
    result.run["problem"]["passage"]["observable"] = NAME
    result.run["warnings"] = [NAME]
    for table in result.tables.values():
        table["initial"] = table["initial"].astype(object)
        table["initial"][table["initial"] == table["initial"][0]] = NAME
    page = page_of(result)
    warning, title, *_ = page.findall("p")
    assert warning.text == f"WARNING: {NAME}" and NAME in title.text
    assert page.find("table/tbody/tr/td").text == NAME
    assert page.find(".//b") is None and "mathjax_ignore" in page.get("class")


def test_a_summary_of_plain_text_keeps_its_columns():
    table = aligned([["name", "value"], [NAME, "1"]])

    class Plain(sace.Result):
        def _summary(self):
            return [table, "done"]

    result = Plain({}, {"notes": []})
    assert str(result) == f"{table}\n\ndone"
    assert [(part.tag, part.text) for part in page_of(result)] == [("pre", table), ("p", "done")]


@pytest.mark.slow
def test_a_check_as_html():
    report = sace.check(paper_problem(4), 0, step=0.01, end=0.1, samples=2)
    report = replace(report, warnings=(NAME,))
    assert [word for word in words(page_of(report)) if word not in ("finding", "details")] == (
        str(report).split()
    )


def test_a_notebooks_bar_is_throttled_and_says_where_it_stopped(monkeypatch, capsys):
    shown, clock = [], iter([0, 0, 0.01, 0.02, 1, 1.01, 2])
    monkeypatch.setattr("sace.output.progress.in_notebook", lambda: True)
    monkeypatch.setattr("sace.output.progress.LiveOutput.show", lambda _, *both: shown.append(both))
    monkeypatch.setattr(
        "sace.output.progress.time", type("Time", (), {"monotonic": clock.__next__})
    )
    with pytest.raises(KeyboardInterrupt), Progress(NAME) as progress:
        for done in (0, 0.01, 0.02, 0.5, 0.51):
            progress(done)
        raise KeyboardInterrupt
    lines = [f"{NAME}: {words}" for words in ("0%", "50%, 1 s left", "stopped at 51%")]
    assert [text for text, _ in shown] == lines
    assert ["".join(ElementTree.fromstring(bar).itertext()).strip() for _, bar in shown] == lines
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (233.7, 110, "230 ± 110"),
        (0.24696, 0.00713, "0.2470 ± 0.0071"),
        (1, 0.0996, "1.00 ± 0.10"),
        (-0.001, 0.5, "0.00 ± 0.50"),
        (2.343e-10, 1.12e-11, "2.34e-10 ± 0.11e-10"),
        (1.2834e6, 5.2e4, "1.283e6 ± 0.052e6"),
        (0.25, 0, "0.25"),
        (0.2512, np.inf, "0.25 ± inf"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, shown):
    assert with_error(value, error) == shown


@given(st.floats(-1, 1), st.floats(1e-9, 100), st.integers(-200, 200))
def test_a_value_and_its_error_share_one_notation(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    shown = with_error(value, error).split(" ± ")
    assert float(shown[0]) == pytest.approx(value, abs=0.06 * error)
    assert float(shown[1]) == pytest.approx(error, rel=0.05)
    (first, _, exponent), (second, _, other) = (text.partition("e") for text in shown)
    assert exponent == other and len(first.partition(".")[2]) == len(second.partition(".")[2])


@pytest.mark.parametrize("study", [*STUDIES, "arrays/sweep"])
def test_a_summary_is_one_table_that_says_what_its_error_is(study):
    result = sace.load_result(STORED / study)
    assert len(page_of(result).findall("table")) == 1
    assert len(re.findall("± is the (total )?95% error", str(result))) == 1
    assert result.summary(verbose=True).startswith(str(result))


def test_an_error_that_was_not_checked_is_said_to_be_unknown():
    still = sace.Problem(sace.UnitInterval(4), sace.Equation("-u"))
    how = {"step": 0.01, "end": 0.04, "error_check": False}
    unknown = "The error from the time step and the mesh is unknown."
    assert str(sace.simulate(still, "x - x^2", **how)).splitlines()[2] == unknown
    noisy = sace.simulate(paper_problem(4), 0, samples=9, **how)
    assert f"± is the 95% error from sampling. {unknown}" in str(noisy)
    assert with_error(noisy.mean()[-1], 2.306 * noisy.stderr()[-1]) in str(noisy)
    one = str(sace.simulate(paper_problem(4), 0, samples=1, **how))
    assert "±" not in one and "more than one sample" in one


ODD_NAME = r"*a_b* | $1 & 50% {x} \input{y} <i> #2 ~^ [φΩΑ]"


def converged():
    """The heat equation's first mode, whose error in the time step has a closed form."""
    problem = sace.Problem(sace.UnitInterval(256), sace.Equation(0), scheme="euler")
    levels = {"steps": [2**-6, 2**-7, 2**-9], "reference_step": 2**-16, "end": 0.25}
    return sace.converge_in_time(problem, {ODD_NAME: "sin(pi*x)", "twice": "2*sin(pi*x)"}, **levels)


def test_the_convergence_table_has_the_local_orders():
    def error(step):
        t = np.arange(0, 0.251, step)
        return max((1 + step * np.pi**2) ** (-t / step) - np.exp(-(np.pi**2) * t)) * 2**0.5

    header, first, second, third, *_ = map(
        str.split, converged().table(initial="twice").splitlines()
    )
    assert (header[0], header[-1], first[0], len(first)) == ("τ", "order", "2^-6", 2)
    assert float(first[1]) == pytest.approx(error(2**-6), rel=0.01)
    assert float(second[2]) == pytest.approx(np.log2(error(2**-6) / error(2**-7)), abs=0.01)
    assert float(third[2]) == pytest.approx(np.log2(error(2**-7) / error(2**-9)) / 2, abs=0.01)


def test_names_stay_text_in_markdown():
    parser = pytest.importorskip("markdown_it").MarkdownIt().enable("table")  # comes with the site
    cells = ElementTree.fromstring(parser.render(converged().table("markdown"))).find("tbody/tr")
    assert [cell.text for cell in cells[:2]] == [ODD_NAME, "2^-6"] and len(cells) == 4


def test_names_stay_text_in_latex():
    row = converged().table("latex").splitlines()[4]
    assert row.startswith(
        r"{*}a\_b{*} $|$ \$1 \& 50\% \{x\} \textbackslash{}input\{y\} $<$i$>$ \#2 "
        r"\textasciitilde{}\textasciicircum{} {[}$\phi$$\Omega$$A${]} & $2^{-6}$ & $0.01"
    )
    with pytest.raises(sace.InputError, match="did you mean 'latex'"):
        converged().table("latx")


def test_messages_of_one_cause_are_merged():
    events = {name: f"where(u(0.5, 0.5) > {size}, 1, 0)" for name, size in (("a", 50), ("b", 60))}
    how = {"step": 0.01, "end": 0.02, "samples": 4, "observables": events}
    (warning,) = sace.simulate(paper_problem(8), {"x": 0, "y": 0}, **how).warnings
    assert all(f"observables.{name} from {state!r}" in warning for name in "ab" for state in "xy")


def test_a_log_gets_a_few_lines_of_progress_in_a_day(monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("sace.output.progress._on_terminal", lambda: False)
    monkeypatch.setattr("sace.output.progress.time", clock)
    for _ in range(24):  # as the rounds of an estimate
        with Progress("work", clock.now) as progress:
            for second in range(3600):
                clock.now += 1
                progress(second / 3600)
    assert len(capsys.readouterr().err.splitlines()) == 9
