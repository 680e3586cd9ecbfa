"""Print what the image installs, pinned as in pyproject.toml."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
print(*project["dependency-groups"]["stack"], *project["build-system"]["requires"])
