"""Pages that the build writes among the sources. Git ignores them."""

from collections.abc import Iterable
from pathlib import Path


def write_pages(folder: Path, pages: dict[str, str]) -> None:
    """Make these the only pages in `folder`. An unchanged one is left, and so not rebuilt."""
    folder.mkdir(exist_ok=True)
    for path in folder.glob("*.rst"):
        if path.stem not in pages:
            path.unlink()
    for name, text in pages.items():
        path = folder / f"{name}.rst"
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def hidden_contents(documents: Iterable[str]) -> str:
    """Puts these pages under the present one in the navigation."""
    return ".. toctree::\n   :hidden:\n\n" + "\n".join(f"   {name}" for name in documents)


def in_markdown(restructured: str) -> str:
    return f"```{{eval-rst}}\n{restructured}\n```"


def title(text: str) -> str:
    return f"{text}\n{'=' * len(text)}"
