"""Panels in a user's axes, and figures of odd problems."""

import functools
import itertools

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from support import ROOT

import sace
from sace.output import labels
from sace.output.style import colour
from sace.studies.common.rate_figures import method_order

pytestmark = pytest.mark.draws

STORED = ROOT / "tests/stored"
STUDIES = [
    "job-v3/burn-in", "v1/ergodicity", "v1/converge", "v1/invariant_measure_error", "v1/estimate",
    "thresholds/simulate", "thresholds/passage", "thresholds/rare", "arrays/sweep",
]  # fmt: skip
LONG = "a name that goes on and on, far beyond the width of a panel, with ε = "
NAMES = [f"{LONG}1", f"{LONG}2", r"$5 <b> $\bad{", "_hidden", "начало 初"]
NOISY = sace.Problem(sace.UnitInterval(8), sace.AllenCahn(0.5, 1), sace.SineNoise(4, "k^-4"))
STILL = sace.Problem(sace.UnitInterval(8), sace.Equation(0), scheme="euler")
WELLS = sace.Problem(
    sace.UnitInterval(2),
    sace.Equation("u - u^3", diffusion=0.5),
    sace.ModalNoise(["1"], [1]),
    boundary="neumann",
    scheme="euler",
)
LEVELS = {"steps": [0.1, 0.05], "reference_step": 0.01, "end": 0.7, "quiet": True}


def stored(study):
    return sace.load_result(STORED / study)


def panel_of(result, **choices):
    return result.plot(ax=Figure().add_subplot(), **choices)


def entries(axes):
    return [entry.get_text() for entry in axes.get_legend().get_texts()]


def guides(axes):
    lines = [line for line in axes.lines if line.get_color() == "0.5"]
    return [np.polyfit(*np.log(line.get_data()), 1)[0] for line in lines]


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_every_panel_goes_into_the_users_axes_and_nowhere_else(study):
    result = stored(study)
    states = [None] if study == "v1/estimate" else [None, *result.run["problem"]["initial"]]
    for panel, initial in itertools.product(result._panels(), states):
        figure = Figure((5, 2))
        mine, other = figure.subplots(1, 2)
        place = other.get_position().bounds
        assert result.plot(ax=mine, panel=panel, initial=initial) is mine
        assert mine.get_xlabel() and (mine.has_data() or mine.texts), panel
        assert figure.axes == [mine, other] and figure.get_size_inches().tolist() == [5, 2]
        assert not (other.has_data() or figure.texts or figure.legends)
        assert other.get_position().bounds == place


def test_a_panel_shows_what_was_chosen_and_a_second_takes_the_next_colour():
    result = stored("v1/ergodicity")
    axes = panel_of(result, initial="=rest", observable="l2")
    axes.get_ylim()  # as after a first drawing
    result.plot(ax=axes, initial="bump")
    rest, bump = axes.lines
    np.testing.assert_array_equal(rest.get_ydata(), result.mean("l2", "=rest"))
    assert rest.get_color() != bump.get_color() and entries(axes) == ["=rest", "bump"]
    assert axes.get_ylim()[1] > bump.get_ydata().max()


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"panel": "distanse"}, "panel: there is no 'distanse'; did you mean 'distance'"),
        ({"panel": "histogram"}, "there is no 'histogram'"),
        ({"observable": "L2"}, "observable: there is no 'L2'; did you mean 'l2'"),
        ({"initial": "cold"}, "initial: there is no 'cold'"),
        ({"path": "figure.png"}, "either a path or ax"),
        ({"ax": [1, 2]}, "expected one Matplotlib Axes, not list"),
    ],
)
def test_a_bad_choice_is_refused_before_anything_is_drawn(choice, message):
    axes = Figure().add_subplot()
    with pytest.raises(sace.InputError, match=message):
        stored("v1/ergodicity").plot(**{"ax": axes} | choice)
    assert not axes.has_data()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize("interactive", [False, True])
def test_plots_leave_matplotlibs_state_alone(tmp_path, interactive):
    from matplotlib import pyplot

    def state():
        return dict(matplotlib.rcParams), pyplot.gcf(), pyplot.gca(), pyplot.get_fignums()

    result = stored("v1/invariant_measure_error")
    pyplot.switch_backend("agg")
    with matplotlib.rc_context({"interactive": interactive, "font.size": 17}):
        current, other = pyplot.figure(), pyplot.figure().add_subplot()
        pyplot.figure(current)
        before = state()
        result.plot(ax=other)
        result.plot(tmp_path / "figure.png")
        shown = result.plot()
        if interactive:
            pyplot.close(shown)
        after = state()
        pyplot.close("all")
    assert after == before


def test_the_guide_of_an_older_result_is_the_methods_order_and_no_fit():
    result = stored("v1/converge")
    result.tables["rates"]["rate"][:] = result.tables["constants"]["order"][:] = 3
    assert guides(panel_of(result)) == pytest.approx([0.5])
    result.run["problem"]["noise"] = {"kind": "white"}
    assert guides(panel_of(result)) == []


def test_the_orders_of_older_results_follow_from_their_problems():
    temporal, spatial = (
        sace.load_result(ROOT / "docs/paper" / name).run for name in ("temporal", "spatial")
    )
    temporal["summary"] = spatial["summary"] = {}
    assert method_order(temporal, "additive, rough") == (1, 1)
    assert method_order(temporal, "multiplicative, rough") == (0.5, 1)
    assert method_order(spatial, "multiplicative, rough") == (2, 2)


def test_the_bounds_on_the_wasserstein_error_have_the_strong_and_the_weak_order():
    assert guides(panel_of(stored("v1/invariant_measure_error"))) == pytest.approx([0.5, 1])


def test_colours_do_not_repeat():
    assert len({colour(index) for index in range(100)}) == 100


def test_long_names_stay_apart():
    assert [name[-1] for name in labels.texts(NAMES[:2])] == ["1", "2"]
    assert len(set(labels.texts([f"{LONG}{middle}{LONG}" for middle in "ab"]))) == 2


def test_a_letter_goes_by_its_code_unless_a_font_has_it(monkeypatch):
    monkeypatch.setattr(labels, "_OTHER_SCRIPTS", ("not installed", "STIXGeneral"))
    with matplotlib.rc_context({"font.family": "DejaVu Sans"}):
        assert labels.text("я𝒜") == r"я\U0001d49c"
        matplotlib.rcParams["font.family"] = labels.font_families()
        assert labels.text("я𝒜") == "я𝒜"


def states(names):
    return {name: 0.5 * i / len(names) for i, name in enumerate(names)}


def cubic(size, name, **options):
    """It runs away from a large start."""
    problem = sace.Problem(sace.UnitInterval(8), sace.Equation("-u^3"), scheme="euler")
    return sace.simulate(problem, size * len(name) / 70, step=0.01, end=0.1, **options)


SHORT = {"step": 2**-5, "end": 0.25, "quiet": True}
WALKS = {"above": 0.8, "below": -0.9, "step": 0.02, "end": 20, "samples": 8, "quiet": True}
ODD = {
    "many states": functools.partial(
        sace.ergodicity, NOISY, states([f"state {i}" for i in range(40)]), samples=2, **SHORT
    ),
    "long names": functools.partial(
        sace.simulate,
        NOISY,
        states(NAMES),
        samples=20,
        observables={LONG: "-300 - integral(u^2)", "$0": "0*integral(u)"},
        error_check=True,
        **SHORT,
    ),
    "one sample": functools.partial(sace.converge_in_time, NOISY, {LONG: 0}, samples=1, **LEVELS),
    "passage": functools.partial(
        sace.passage, WELLS, states(NAMES), {LONG: "integral(u)"}, **WALKS
    ),
    "rare": functools.partial(sace.rare, WELLS, states(NAMES), {LONG: "integral(u)"}, **WALKS),
    "sweep": functools.partial(sace.sweep, cubic, {"size": [0, 1, 1e3], "name": NAMES}),
}


@pytest.mark.slow
@pytest.mark.parametrize("problem", ODD)
def test_nothing_is_clipped_or_overlaps(tmp_path, problem):
    figure = ODD[problem]().plot(tmp_path / "figure.png")
    figure.draw_without_rendering()
    whole, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert whole.x0 >= 0 and whole.y0 >= 0 and whole.x1 <= width and whole.y1 <= height
    for axes in figure.axes:
        assert min(axes.bbox.size) > 1.3 * figure.dpi
        low, high = axes.get_xlim()
        ticks = [t for t in axes.get_xticklabels(which="both") if t.get_text()]
        boxes = [t.get_window_extent() for t in ticks if low <= t.get_position()[0] <= high]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        if axes.get_legend():
            assert len(set(entries(axes))) == len(entries(axes)) and "nan" not in str(entries(axes))
    if problem in ("passage", "rare"):
        assert figure.subfigs[0].get_suptitle().endswith("< -0.9")


@pytest.mark.slow
def test_a_sweep_is_drawn_against_its_number_and_marks_what_ran_away():
    result = sace.sweep(cubic, {"name": [LONG], "size": [1e3, 0.1, 1, 10]}, quiet=True)
    axes = panel_of(result)
    curve = axes.lines[0].get_xydata()
    np.testing.assert_array_equal(curve.T, [[0.1, 1, 10, 1e3], result.mean()[0, [1, 2, 3, 0]]])
    crosses = next(line for line in axes.lines if line.get_marker() == "x")
    assert crosses.get_xdata().tolist() == [1e3] and axes.get_xlim()[1] > 1e3
    assert (axes.get_xlabel(), axes.get_xscale()) == ("size", "log")
    assert "blew up" in entries(axes)


@pytest.mark.slow
@pytest.mark.parametrize("study", [sace.converge_in_time, sace.invariant_measure_error])
def test_errors_of_zero_are_said_to_be_so(tmp_path, study):
    figure = study(STILL, 0, **LEVELS).plot(tmp_path / "figure.png")
    assert {axes.texts[0].get_text() for axes in figure.axes} == {"every error is zero"}


def test_results_in_one_panel_take_labels():
    result, rates = stored("v1/ergodicity"), stored("v1/converge")
    axes = panel_of(result, initial="bump", label="_$first")
    result.plot(ax=axes, label="second")
    assert entries(axes) == [labels.text("_$first"), "second, bump", "second, =rest"]
    assert all(entry.startswith("heun, ") for entry in entries(panel_of(rates, label="heun")))
    assert entries(panel_of(stored("v1/estimate"), panel="samples", label="mine")) == ["mine"]


def legends_cover_ink(figure):
    """By the pixels under each legend, once all but the data is hidden."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine("none")
    boxes = [axes.get_legend().get_window_extent() for axes in figure.axes if axes.get_legend()]
    for axes in figure.axes:
        axes.set_axis_off()
        for words in filter(None, (axes.get_legend(), axes.title)):
            words.set_visible(False)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3]
    assert boxes
    return any((pixels[int(b.y0) : int(b.y1), int(b.x0) : int(b.x1)] < 255).any() for b in boxes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "study", [STUDIES[2], *(pytest.param(it, marks=pytest.mark.slow) for it in STUDIES[3:-1])]
)
def test_legends_keep_off_the_data(tmp_path, study):
    assert not legends_cover_ink(stored(study).plot(tmp_path / "figure.png"))


def test_a_legend_finds_room_in_a_panel_that_is_full():
    axes = Figure().add_subplot()
    axes.fill_between([0, 1], 0, 2)
    stored("v1/ergodicity").plot(ax=axes)
    assert not legends_cover_ink(axes.figure)
