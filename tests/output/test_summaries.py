"""Results as HTML, and the progress bar of a notebook."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest
from support import ROOT, paper_problem

import sace
from sace.output.progress import Progress
from sace.output.tables import aligned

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
    warning, title = page.findall("p")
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
