"""The colours of a field's pictures, over the range of its values."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, ListedColormap


class ColourScale(NamedTuple):
    low: float
    high: float

    @classmethod
    def of(cls, fields: Iterable[np.ndarray]) -> Self:
        """Span the range of `fields`. One that is constant up to rounding lies in the middle."""
        ranges = np.array([(field.min(), field.max()) for field in fields])
        low, high = float(ranges.min()), float(ranges.max())
        if high - low > 1e-11 * abs(high):
            return cls(low, high)
        margin = 0.1 * abs(high) or 1.0
        return cls(low - margin, high + margin)

    @property
    def colours(self) -> Colormap:
        """The colour map: blue and red about a white zero if both signs matter, or else viridis."""
        size = max(-self.low, self.high)
        if min(-self.low, self.high) < 0.1 * size:
            return matplotlib.colormaps["viridis"]
        values = np.linspace(self.low, self.high, 256)
        return ListedColormap(matplotlib.colormaps["RdBu_r"](0.5 + 0.5 * values / size))

    def share(self, values: np.ndarray) -> np.ndarray:
        """Map `values` linearly to the scale from 0 at `low` to 1 at `high`."""
        return (values - self.low) / (self.high - self.low)
