"""The problem files that `sace init` writes."""

from pathlib import Path

from sace.model import inputs

_HERE = Path(__file__).parent


def examples() -> dict[str, Path]:
    """By name. A wheel has them in the package, and a checkout beside it."""
    folder = _HERE.parent / "examples"
    if not folder.is_dir():
        folder = _HERE.parents[1] / "examples"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def starting_file(example: str | None) -> bytes:
    if example is None:
        return (_HERE / "starter.toml").read_bytes()
    known = examples()
    name = example.removesuffix(".toml").replace("_", "-")
    return known[inputs.choice("--example", name, known)].read_bytes()
