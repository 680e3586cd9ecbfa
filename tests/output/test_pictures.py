"""The colours and the proportions of pictures."""

import numpy as np
import pytest
from PIL import Image

import sace
from sace.output.colour_scale import ColourScale
from sace.output.snapshot import early_frames, transition_frames


@pytest.mark.parametrize("values", [[0, 1], [300, 310], [-2, -1], [-0.5, 2], [1, 1 + 1e-6]])
def test_the_colours_span_the_values(values):
    assert ColourScale.of(np.array([value]) for value in values) == tuple(values)


@pytest.mark.parametrize("value", [0, -305])
def test_a_constant_field_lies_in_the_middle(value):
    field = np.array([value, value * (1 + 1e-15)])
    assert ColourScale.of([field]).share(field) == pytest.approx(0.5)


def test_zero_is_white_between_both_signs():
    scale = ColourScale(-0.5, 2)
    assert min(scale.colours(scale.share(0.0))) > 0.95


@pytest.mark.slow
def test_a_long_box_far_from_the_origin_keeps_its_proportions_and_its_contrast(tmp_path, renderer):
    from scipy import ndimage

    box = sace.Box([10, 1], [20, 2], origin=[1e6, -7])
    problem = sace.Problem(box, sace.Equation(0, diffusivity=1e-6), boundary="neumann")
    result = sace.simulate(problem, "300 + (x - 1e6)", step=0.1, end=0.1, paths=1, output=tmp_path)
    pictures = result.draw_paths()
    assert pictures
    pixels = np.asarray(Image.open(pictures[0]).convert("RGB")).astype(int)
    patches, _ = ndimage.label(np.ptp(pixels, axis=2) > 40)
    field = pixels[ndimage.find_objects(patches)[0]]
    assert field.shape[1] / field.shape[0] == pytest.approx(10, rel=0.05)
    colours = ColourScale(300, 310).colours
    assert field[5, 2] == pytest.approx(colours(0.0, bytes=True)[:3], abs=12)
    assert field[5, -3] == pytest.approx(colours(1.0, bytes=True)[:3], abs=12)


@pytest.mark.parametrize("count", [1, 2, 5, 257])
def test_a_strip_runs_from_the_first_frame_to_the_last(count):
    for frames in (early_frames(count), transition_frames(np.arange(count))):
        assert (frames[0], frames[-1], len(frames) <= 5) == (0, count - 1, True)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_strip_of_a_reactive_path_shows_its_transition(sign):
    progress = np.r_[np.zeros(40), 0.6, np.zeros(50), np.linspace(0, 1, 9)]  # one attempt fails
    assert transition_frames(sign * progress).tolist() == [0, 93, 95, 97, 99]
