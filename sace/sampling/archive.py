"""A checkpoint's file: one zip archive of NumPy arrays and a JSON manifest.

It is written piece by piece, since np.savez needs all arrays at once.
Arrays over nodes are stored as the blocks of the ranks that wrote them, and are cut anew on
reading, so a run resumes on any number of ranks.
"""

import contextlib
import itertools
import json
import zipfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sace.fem.blocks import split_evenly
from sace.fem.fields import StateBlocks
from sace.runtime.errors import InputError
from sace.runtime.files import atomic

FORMAT_VERSION = 1
_DAMAGE = (zipfile.BadZipFile, EOFError, ValueError, NotImplementedError, OSError)


def _previous(path: Path) -> Path:
    return path.with_suffix(".previous.npz")


def write(path: Path, manifest: dict[str, Any], pieces: Iterable[Mapping[str, np.ndarray]]) -> None:
    with atomic(path, backup=_previous(path)) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("manifest.json", json.dumps({"format_version": FORMAT_VERSION} | manifest))
        for piece in pieces:
            for name, array in piece.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)


def newest_intact(path: Path, note: Callable[[str], None]) -> Path | None:
    """Find the checkpoint to resume. A damaged one is set aside, lest it replace the backup."""
    for candidate in (path, _previous(path)):
        if not candidate.exists():
            continue
        if _is_intact(candidate):
            return candidate
        candidate.replace(candidate.with_suffix(".damaged"))
        note(
            f"{candidate} is damaged; the run goes back to the checkpoint before it, or to the "
            "beginning if there is none"
        )
    return None


def _is_intact(path: Path) -> bool:
    with path.open("rb") as file:  # being unable to open it is no sign of damage
        try:
            archive = zipfile.ZipFile(file)
            return archive.testzip() is None and "manifest.json" in archive.namelist()
        except _DAMAGE:
            return False


class Reader(contextlib.AbstractContextManager):
    def __init__(self, path: Path, known_version: int = FORMAT_VERSION) -> None:
        self._archive = np.load(path, allow_pickle=False)
        self.manifest = json.loads(self._archive["manifest.json"])
        if self.manifest["format_version"] > known_version:
            raise InputError("resume", f"{path} was written by a newer sace; upgrade to read it")

    def __exit__(self, *_: object) -> None:
        self._archive.close()

    def holds(self, prefix: str) -> bool:
        return any(name.startswith(prefix) for name in self._archive.files)

    def array(self, name: str) -> np.ndarray:
        return self._archive[name]

    def block(self, name: str, nodes: int, blocks: StateBlocks) -> np.ndarray:
        """Read this rank's block of an array whose last axis runs over so many `nodes`."""
        bounds = [blocks.width * bound for bound in split_evenly(nodes, self.manifest["blocks"])]
        pieces = []
        for part, (low, high) in enumerate(itertools.pairwise(bounds)):
            if low <= blocks.stop and high >= blocks.start:
                stored = self._archive[f"{name}/{part}"]
                pieces.append(stored[..., max(blocks.start - low, 0) : blocks.stop - low])
        return np.concatenate(pieces, axis=-1)
