"""The public names keep working, and `help` explains them."""

import doctest
import inspect
import json
import re
import shutil

import pytest
from support import ROOT

import sace
from sace.cli.arguments import _parsers
from sace.jobs.options import Options

pytestmark = pytest.mark.draws  # or Result.plot would be a stand-in

STORED = ROOT / "tests/stored"
MAIN = [
    "AllenCahn", "Box", "Equation", "Mesh", "Problem", "Simulation", "SineNoise", "check",
    "converge_in_space", "converge_in_time", "ergodicity", "estimate", "invariant_measure_error",
    "load_problem", "load_result", "passage", "rare", "simulate", "sweep", "Arrays",
]  # fmt: skip
RESULTS = [
    "FieldSeries", "Simulation", "Ergodicity", "Convergence", "Wasserstein", "Estimate", "Passage",
    "Rare", "Saddle", "Sweep", "Arrhenius",
]  # fmt: skip


def find(name):
    owner, _, member = name.partition(".")
    return getattr(getattr(sace, owner), member) if member else getattr(sace, owner)


def parameters(thing):
    if not callable(thing):  # a property
        return []
    try:
        found = inspect.signature(thing).parameters.values()
    except ValueError:  # an exception without arguments of its own
        return []
    return [p for p in found if p.name != "self"]


def as_stored(parameter):
    name, default = parameter.name, parameter.default
    if default is parameter.empty:
        return name
    return f"{name}=<function>" if inspect.isfunction(default) else f"{name}={default!r}"


def public_names():
    for name in sace.__all__:
        yield name
        kind = getattr(sace, name)
        if inspect.isclass(kind) and not issubclass(kind, BaseException):
            for member, value in inspect.getmembers(kind):
                is_code = inspect.isfunction(value) or isinstance(value, property)
                if is_code and not member.startswith("_"):
                    yield f"{name}.{member}"


@pytest.mark.parametrize("release", ["0.1.0", "4375a57"])
def test_every_released_call_is_still_valid(release):
    """In a stored signature, the arguments after "*" go by keyword alone."""
    signatures = json.loads((STORED / release / "signatures.json").read_text("utf-8"))
    for name, stored in signatures.items():
        # A new argument may stand before **named, which takes no position.
        rest = [p.name for p in parameters(find(name)) if p.kind is p.VAR_KEYWORD]
        released = [old for old in stored if old not in ("*", *rest)]
        # A new argument that goes by keyword alone may stand anywhere.
        known = {old.partition("=")[0] for old in released}
        now = [
            p
            for p in parameters(find(name))
            if p.name not in rest
            and (p.name in known or p.kind is not p.KEYWORD_ONLY or p.default is p.empty)
        ]
        shown = list(map(as_stored, now))
        assert len(now) >= len(released), name
        for old, new, parameter in zip(released, shown, now, strict=False):
            assert old in (new, parameter.name), name  # what was required may have got a default
        assert all(p.default is not p.empty for p in now[len(released) :]), name
        if release != "0.1.0":
            positional = [*stored, "*"].index("*")
            assert all(p.kind is not p.KEYWORD_ONLY for p in now[:positional]), name


def test_every_released_flag_is_still_valid():
    """The stored file says of each flag whether it takes a value."""
    released = json.loads((STORED / "4375a57/flags.json").read_text("utf-8"))
    assert set(released.pop("options")) <= set(Options.__annotations__)
    main, commands = _parsers()
    for command, flags in released.items():
        actions = (commands[command] if command else main)._actions
        now = {flag: action.nargs != 0 for action in actions for flag in action.option_strings}
        assert flags.items() <= now.items(), command


def test_every_public_name_is_explained():
    for name in public_names():
        text = inspect.getdoc(find(name))
        assert text and not re.search(r"^[\w ]+: as for `\w+`\.$", text, re.MULTILINE), name


@pytest.mark.parametrize("name", sace.__all__)
def test_every_argument_is_explained(name):
    things = [find(name)]
    if name in RESULTS:
        # Users never build these, but call their methods.
        things = [find(member) for member in public_names() if member.startswith(f"{name}.")]
    for thing in things:
        names = [p.name for p in parameters(thing)]
        if "options" in names:
            names.remove("options")
            names += [option for option in Options.__annotations__ if option[0] != "_"]
        missing = [n for n in names if not re.search(rf"\b{n}\b", inspect.getdoc(thing))]
        assert not missing, thing


@pytest.mark.parametrize(
    "name", ["", *(n for n in sace.__all__ if ">>>" in (find(n).__doc__ or ""))]
)
def test_the_examples_run(name, tmp_path, monkeypatch):
    shutil.copy(ROOT / "sace/problem_files/starter.toml", tmp_path / "problem.toml")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(find(name) if name else sace)
    example = doctest.DocTestParser().get_doctest(text, {"sace": sace}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted and not outcome.failed


def test_the_main_names_have_an_example():
    assert [name for name in MAIN if ">>>" not in find(name).__doc__] == []
