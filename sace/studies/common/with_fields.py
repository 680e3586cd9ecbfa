"""The results of studies that can save fields for ParaView."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING

from sace.jobs.result import Result
from sace.output import array_file, records
from sace.output.field_names import chosen_field, fields_of, variable_name
from sace.output.fields import FieldSeries
from sace.output.ownership import ARRAYS
from sace.output.pictures import draw_paths
from sace.runtime.errors import InputError

if TYPE_CHECKING:
    import xarray


class WithFields(Result):
    @property
    def field_names(self) -> list[str]:
        """The names of a system's fields, those with a rate first. A scalar equation has just u."""
        return fields_of(self.run["problem"])

    def draw_paths(self, field: str | None = None) -> list[Path]:
        """Draw snapshots and an animation of the first saved paths into `folder`/pictures.

        They show one `field` of a system, by default the first that has a rate. Returns the files.
        There are none without pyvista, or on a machine that cannot render.
        """
        number = self.field_names.index(chosen_field("field", field, self.field_names))
        index = self._index("sample_0", "output.paths")
        return draw_paths(index.parents[1], number) if self.on_root else []

    def arrays(self) -> "xarray.Dataset":
        """Open fields.nc, which has every sample if `arrays` were asked for. Close it after use.

        Values stay on the disk until they are needed.
        """
        if self.folder is not None and self.run["problem"].get("output", {}).get("arrays"):
            records.refuse_replaced(self.folder, self.run, same_samples=True)
            if (self.folder / ARRAYS).exists():
                dataset = array_file.open_dataset(self.folder / ARRAYS)
                for field in self.field_names:  # earlier releases stored no seeds in the file
                    dataset[field].attrs["noise_seeds"] = " ".join(map(str, self._noise_seeds()))
                return dataset
        raise InputError("output.arrays", "this run saved no arrays, or their file is gone")

    def _index(self, series: str, key: str) -> Path:
        if self.folder is not None:
            self._refuse_replaced(self.folder, series)
            index = self.folder / "paraview" / f"{series}.pvd"
            if index.exists():
                return index
        raise InputError(key, f"this run saved no series {series}, or its files are gone")

    def _refuse_replaced(self, folder: Path, series: str) -> None:
        # More samples leave each path as it was, but not the mean and variance.
        records.refuse_replaced(folder, self.run, same_samples=series == "statistics")

    def _variable(self, initial: str, field: str | None) -> str:
        chosen = chosen_field("field", field, self.field_names)
        return variable_name(self.run["problem"], initial, chosen)

    def _saved(self, series: str, variable: str, key: str) -> FieldSeries:
        index = self._index(series, key)
        verify = functools.partial(self._refuse_replaced, index.parents[1], series)
        saved = FieldSeries(index, variable, verify)
        saved.noise_seeds = self._noise_seeds()
        return saved

    def _noise_seeds(self) -> tuple[int, ...]:
        own = [self.run["seed"]] if "noise" in self.run["problem"] else []
        return tuple(self.run.get("noise_seeds", own))
