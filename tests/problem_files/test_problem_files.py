import pytest
from support import SMALL, assert_same, run_main

import sace


def simulate(tmp_path, data):
    (tmp_path / "p.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return sace.load_problem(tmp_path / "p.toml").simulate()


VARIANTS = {
    "bom": SMALL.encode("utf-8-sig"),
    "utf-16": SMALL.encode("utf-16"),
    "utf-16 without a mark": SMALL.encode("utf-16-be"),
    "utf-32": SMALL.encode("utf-32"),
    "code page": ("# Größe × 2\n" + SMALL).encode("cp1252"),
    "crlf": SMALL.replace("\n", "\r\n"),
    "cr": SMALL.replace("\n", "\r"),
    "case": SMALL.replace("[domain]", "[Domain]")
    .replace("cells", "CELLS")
    .replace("square", "Square"),
    "pasted": SMALL.replace("pi*x", "π×x").replace("^-3", "^−3").replace("2^-8", "2⁻⁸"),
    "numbers": SMALL.replace("cells = 8", "cells = 8.0")
    .replace("0.25", '"1/4"')
    .replace("rest = 0", 'rest = "0"'),
    "bare": SMALL.replace('"2^-8"', "2^-8 # step")
    .replace('"square"', "square")
    .replace("0.25", ".25"),
    "word processor": SMALL.replace('"sine"', "“sine”").replace("modes = 4", "modes\xa0=\xa04"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_files_as_people_save_them(tmp_path, name):
    assert_same(simulate(tmp_path, VARIANTS[name]), simulate(tmp_path, SMALL), 0)


@pytest.mark.parametrize(
    ("old", "new", "key", "remedy"),
    [
        ("0.25", "0,25", "equation.epsilon", "0.25"),
        ("0.25", "0", "equation.epsilon", "positive"),
        ("0.25", "nan", "equation.epsilon", "finite"),
        ("0.25", "true", "equation.epsilon", "number"),
        ("0.8*u", "0.8u", "equation.diffusion", "0.8*u"),
        ("epsilon", "epsilom", "equation.epsilom", "'epsilon'"),
        ("epsilon = 0.25", 'epsilon = 1\ndrift = "u"', "equation", "either"),
        ("[monte_carlo]", "[montecarlo]", "montecarlo", "'monte_carlo'"),
        ("end = 0.125", "end = 0.125\nseed = 1", "time.seed", "[monte_carlo]"),
        ("end = 0.125", "end = 0.125\nEnd = 1", "time.End", "twice"),
        ("end = 0.125", "end = 0.125\nend = 1", "line 21", "once"),
        ("end = 0.125", "", "time.end", "missing"),
        ("end = 0.125", "end = 0.1", "time.end", "0.09765625 or 0.1015625"),
        ("sin(pi*y)", "sine(pi*y)", "initial.bump", "'sin'"),
        ("sin(pi*y)", "1/y", "initial.bump", "not finite"),
        ("rest = 0", "rest = [1]", "initial.rest", "needs (9, 9) or (81,)"),
        ("rest = 0", 'rest = {profile = "rough"}', "initial.profile", "time-rough"),
        ('"square"', '"interval"', "noise.eigenvalues", "only the indices k"),
        ('"square"', '"sqare"', "domain.shape", "'square'"),
        ("cells = 8", "cells = 8.5", "domain.cells", "whole"),
        ("cells = 8", "cells = 8\nsize = [2, 2]", "domain.size", '"box"'),
        ("(1 + k^2 + l^2)^-3", "2 - k", "noise.eigenvalues", "at k = 3"),
        ("(1 + k^2 + l^2)^-3", "1/(k - 1)", "noise.eigenvalues", "inf"),
        ('"sine"', '"white"', "noise.", "does not apply"),
        ("samples = 10", "samples = 1,000", "monte_carlo.samples", "decimal point"),
        ("samples = 10", "samples = 0", "monte_carlo.samples", "between 1"),
        ("[domain]", "format_version = 2\n[domain]", "format_version", "newer"),
        ("[noise]", "[noise", "line 9", "TOML"),
        ("pi*x", "pi\udcd7x", "initial.bump", "UTF-8"),
    ],
)
def test_bad_files_get_one_message(tmp_path, capsys, old, new, key, remedy):
    (tmp_path / "p.toml").write_bytes(SMALL.replace(old, new).encode(errors="surrogateescape"))
    assert run_main("run", tmp_path / "p.toml", "-o", tmp_path / "out") == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert f"p.toml: {key}" in message and remedy in message
    assert not list(tmp_path.glob("out/[!.]*"))


def test_y_on_an_interval(tmp_path):
    with pytest.raises(sace.InputError, match=r"initial\.bump.*no y here, only x"):
        simulate(tmp_path, SMALL.replace("square", "interval").replace(" + l^2", ""))


def test_a_file_means_what_the_api_does(tmp_path, meshes):
    (tmp_path / "shape.msh").write_bytes(meshes["l_shape"].read_bytes())
    text = """
        domain = {mesh = "shape.msh", refine = 1}
        equation = {drift = "-sinh(u)", diffusion = 1, taming_exponent = 1}
        noise = {kind = "eigen", modes = 3, eigenvalues = "λ^-1"}
        scheme = {quadrature_degree = 3}
        initial.series = {sine = [[1, 0.5]], interpolate = true}
        time = {step = 0.01, end = 0.03}
        monte_carlo = {samples = 2, seed = 7}
    """
    problem = sace.Problem(
        sace.Mesh(meshes["l_shape"]).refined(),
        sace.Equation("-sinh(u)", 1, taming_exponent=1),
        sace.EigenNoise(3, lambda k, eigenvalue: 1 / eigenvalue),
        quadrature_degree=3,
    )
    initial = {"series": sace.Interpolated(sace.SineSeries([[1, 0.5]]))}
    assert_same(
        simulate(tmp_path, text),
        sace.simulate(problem, initial, step=0.01, end=0.03, samples=2, seed=7),
    )


def test_a_word_that_means_something_else_gets_no_hint(tmp_path):
    (tmp_path / "p.toml").write_text(SMALL.replace("0.8*u", "erfc(u)"))
    with pytest.raises(sace.InputError, match="unknown function 'erfc'; Valid here"):
        sace.load_problem(tmp_path / "p.toml")
