"""Snapshots and animations of stored sample paths."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

from sace.output.progress import say


def draw_paths(folder: Path, field: int = 0) -> list[Path]:
    """Draw the `field` with this number into `folder`/pictures, or say why not and return nothing.

    A process of its own does it, since VTK crashes outright on a machine without OpenGL.
    """
    if importlib.util.find_spec("pyvista") is None:
        cause = "pyvista is not installed"
    else:
        # The child imports the same sace as we do, and never a module from the working folder.
        search = [str(Path(__file__).parents[2])]
        if users := os.environ.get("PYTHONPATH"):
            search[:0] = (str(Path(entry).absolute()) for entry in users.split(os.pathsep))
        done = subprocess.run(
            [sys.executable, "-P", "-m", "sace.output.render", ".", str(field)],
            cwd=folder,  # whose path VTK could not take if it is not UTF-8
            env=os.environ | {"PYTHONPATH": os.pathsep.join(search)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if done.returncode == 0:
            return [folder / "pictures" / name for name in done.stdout.split()]
        last = (done.stderr.strip().splitlines() or ["it crashed"])[-1]
        cause = f"pyvista cannot render here ({last[:200]})"
    say(
        f"note: no pictures were drawn, as {cause}. All data are saved: open "
        f"{folder / 'paraview'} in ParaView, or install pyvista and OSMesa (Debian: libosmesa6) "
        "and run sace plot."
    )
    return []
