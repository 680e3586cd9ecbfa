"""Print what the image installs, pinned as in pyproject.toml."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
groups = project["dependency-groups"]
pictures = [entry for entry in groups["dev"] if str(entry).startswith("pyvista")]
print(*groups["stack"], *pictures, *project["build-system"]["requires"])
