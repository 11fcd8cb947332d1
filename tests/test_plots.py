"""Plots draw into the user's axes, and a study's panels can be compared with each other."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mmwfilter as mf


@pytest.fixture(scope="module")
def swept():
    filters = {str(n): "lms" if n % 2 else "bilms" for n in range(10)}
    spreads = np.radians([0.1, 1])
    return mf.sweep(mf.Scenario(steps=3), "sigma_aoa", spreads, filters=filters, trials=4)


def test_a_study_has_one_log_scale_and_a_colour_for_each_filter(swept):
    axes = mf.plot_study(swept, by_step=True).axes
    assert len(axes) == 4 and len({(ax.get_yscale(), ax.get_ylim()) for ax in axes}) == 1
    assert axes[0].get_yscale() == "log" and "deg²" in axes[0].get_ylabel()
    colours = {(line.get_label(), line.get_color()) for ax in axes for line in ax.lines}
    own = [colour for label, colour in colours if label.isdigit()]
    assert len(own) == len(set(own)) == 10


def test_a_filter_keeps_its_colour_from_plot_to_plot():
    def colours(filters):
        axes = mf.plot_study(mf.monte_carlo(mf.Scenario(steps=2), filters, trials=2)).axes
        return {line.get_label(): line.get_color() for line in axes[0].lines}

    alone, beside = colours(["ekf"]), colours({"mine": "lms", "lms": "lms", "ekf": "ekf"})
    assert alone["ekf"] == beside["ekf"] and len({*beside.values()}) == 4


def test_a_study_in_one_panel_of_the_user(swept):
    figure = Figure()
    ax = figure.subplots()
    assert mf.plot_study(swept, log=False, ax=ax) is figure
    assert (len(ax.lines), ax.get_ylim()[0], ax.get_xlabel()[-5:]) == (12, 0, "(deg)")
    assert_allclose(ax.lines[0].get_xdata(), [0.1, 1])


@pytest.mark.parametrize(
    ("plot", "make", "count"),
    [
        (mf.plot_estimate, lambda: mf.estimate(mf.simulate_log()), 3),
        (mf.plot_track, lambda: mf.track(mf.street_scene(5)), 4),
        (mf.plot_trackers, lambda: mf.compare_trackers(["sweep"], mf.street_scene(30)), 2),
    ],
)
def test_plots_draw_into_the_users_axes(plot, make, count):
    figure, result = Figure(), make()
    spare, *axes = figure.subplots(count + 1)
    assert plot(result, ax=axes) is figure
    assert all(ax.lines for ax in axes) and not spare.lines and not figure.texts
    with pytest.raises(ValueError, match=f"{count} panels"):
        plot(result, ax=spare)
