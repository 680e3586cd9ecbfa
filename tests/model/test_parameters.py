"""Parameters, in Python and in problem files."""

import pytest
from support import SMALL, run_main

import sace
from sace.model import inputs


def value(parameters, text, symbols=(), **at):
    return float(inputs.formula("key", sace.Parameters(parameters)(text), symbols)(**at))


def test_they_stand_in_any_order_and_keep_their_precedence():
    assert value({"c": "-b^2", "b": "a + x", "a": 1}, "2*c^2", ["x"], x=2.0) == 162


def test_letter_case_tells_parameters_from_each_other_and_from_symbols():
    given = {"T": 10, "A": 2, "a": 3, "Kappa": 5, "lambda": 7, "ε": 11, "L": 13}
    assert value(given, "T*t + A/a + KAPPA + λ + ε + 1E1", ["t"], t=2.0) == pytest.approx(
        53 + 2 / 3
    )
    assert value(given, "L/l", ["k", "l"], k=1.0, l=2.0) == 6.5


def test_a_long_chain_of_numbers_is_fine():
    assert value({f"p{n}": f"p{n + 1} + 1" for n in range(400)} | {"p400": 0}, "p0") == 400


@pytest.mark.parametrize(
    ("given", "key", "reason"),
    [
        ({"a": "b + 1", "b": "2*c", "c": "a"}, "parameters.", "depends on itself through"),
        ({"a": "a"}, "parameters.a", "a → a"),
        ({"p0": "x"} | {f"p{n + 1}": f"p{n}*p{n}" for n in range(60)}, "parameters.p13", "10000"),
        (
            {"p0": "x"} | {f"p{n + 1}": f"sin(p{n})" for n in range(300)},
            "parameters.p",
            "100 nested or chained op",
        ),
        ({"p0": 10} | {f"p{n + 1}": f"p{n}^9" for n in range(9)}, "parameters.p3", "finite"),
        ({"x": 1}, "parameters.x", "another name"),
        ({"sin": 1}, "parameters.sin", "another name"),
        ({"a b": 1}, "parameters.a b", "a name must be a word"),
        ({"a": "u"}, "parameters.a", "cannot depend on u"),
        ({"a": "bb", "b": 1}, "parameters.a", "unknown name"),
        ({"a": None}, "parameters.a", "a number or a formula"),
        ({"a": [1]}, "parameters.a", "need a mesh"),
    ],
)
def test_bad_parameters_are_named(given, key, reason):
    with pytest.raises(sace.InputError, match=reason) as caught:
        sace.Parameters(given)
    assert caught.value.key.startswith(key)


@pytest.mark.parametrize(
    ("text", "symbols", "reason"),
    [("wave", ["x"], "wave depends on t"), ("wave", [], "plain number"), ("k", ["k"], "rename")],
)
def test_a_parameter_stands_only_where_its_symbols_may(text, symbols, reason):
    with pytest.raises(sace.InputError, match=reason):
        value({"wave": "x - t", "k": 2}, text, symbols)


@pytest.mark.slow
def test_a_file_takes_them_in_every_number_and_from_the_command_line(tmp_path, capsys):
    text = SMALL.replace("cells = 8", 'cells = "2*N"').replace("0.25", '"1/N"')
    text = text.replace('"2^-8"', '"N^-4"').replace("samples = 10", 'samples = "N + 6"')
    text = text.replace("rest = 0", 'rest = "zero"').replace("(u^2)", "(u^2) + zero_t")
    path = tmp_path / "p.toml"
    path.write_text(f'{text}[parameters]\nN = 2\nzero = "x*t"\nzero_t = "t - t"\n')
    assert run_main("run", path, "-o", tmp_path / "out", "--set", "parameters.n=2*2") == 0
    path.write_text(SMALL)
    expected = sace.load_problem(path).simulate().mean(initial="rest")
    assert sace.load_result(tmp_path / "out").mean(initial="rest") == pytest.approx(expected)
    assert run_main("check", path, "--set", "parameters.M=4") == 2
    assert "parameters.M: the file has no such parameter" in capsys.readouterr().err
