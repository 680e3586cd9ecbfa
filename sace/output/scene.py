"""A field in two or three dimensions as pixels, by VTK and without any text."""

import numpy as np
import pyvista

from sace.output.colour_scale import ColourScale

_SURFACE = 0.75
"""The place on the colour scale of the isosurface that is drawn in three dimensions."""
_PIXELS = 640
_VIEW = (1, -1.7, 0.9)
"""The direction of view, in which x runs to the right and no corner of a cube hides another."""


class Scene:
    """A renderer of fields on a mesh with these `sides`. Close it afterwards."""

    def __init__(self, sides: np.ndarray) -> None:
        self._is_flat = len(sides) == 2
        # VTK draws in single precision, so it gets a mesh and values of the size of 1.
        self._sides = sides / sides.max()
        window = np.array([_PIXELS, _PIXELS])
        if self._is_flat:  # the mesh fills the window, to the pixel
            window = np.maximum(np.round(_PIXELS * self._sides), 16).astype(int)
            self._sides = window / _PIXELS
        self._plotter = pyvista.Plotter(off_screen=True, window_size=window.tolist())
        self._plotter.disable_anti_aliasing()  # a software renderer takes several times as long

    def pixels(self, grid: pyvista.DataSet, values: np.ndarray, scale: ColourScale) -> np.ndarray:
        grid, plotter = self._in_own_box(grid), self._plotter
        grid["u"] = scale.share(values)
        style = {"scalars": "u", "cmap": scale.colours, "clim": (0, 1), "show_scalar_bar": False}
        plotter.clear_actors()
        plotter.enable_parallel_projection()
        if self._is_flat:
            plotter.set_background("#c8c8c8")  # or a hole would look like a white zero
            plotter.add_mesh(grid, lighting=False, **style)
            plotter.view_xy(bounds=grid.bounds)
            plotter.camera.parallel_scale = self._sides[1] / 2
        else:
            plotter.add_mesh(grid.outline(), color="black")
            is_solid = grid.get_cell(0).dimension == 3
            shown = grid.slice_orthogonal() if is_solid else grid
            plotter.add_mesh(shown, ambient=0.7, diffuse=0.35, **style)
            if is_solid and (surface := grid.contour([_SURFACE], "u")).n_points:
                shade = scale.colours(_SURFACE)[:3]
                plotter.add_mesh(surface, color=shade, ambient=0.3, smooth_shading=True)
            plotter.view_vector(_VIEW, viewup=(0, 0, 1), bounds=grid.bounds)
            plotter.camera.parallel_scale = 0.51 * np.linalg.norm(self._sides)
        plotter.render()
        image = plotter.screenshot()
        return image if self._is_flat else _cropped(image)

    def _in_own_box(self, grid: pyvista.DataSet) -> pyvista.DataSet:
        """Return the rescaled mesh. A flat one moves from whatever plane to that of x and y."""
        own = grid.copy()
        own.clear_data()
        points = grid.points[:, np.ptp(grid.points, axis=0) > 0]
        points = (points - points.min(axis=0)) / np.ptp(points, axis=0) * self._sides
        own.points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        return own

    def close(self) -> None:
        self._plotter.close()


def _cropped(image: np.ndarray) -> np.ndarray:
    """Crop `image` to the mesh's outline, which is the same in every frame."""
    rows, columns = np.nonzero((image != image[0, 0]).any(axis=2))
    return image[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
