"""Legends, names, letters, a user's own axes and `customise`."""

import json

import matplotlib.figure
import matplotlib.style
import numpy as np
import pytest
from helpers import POINT
from matplotlib.text import Text

import secpipe
from secpipe.pipeline.plan.planner import make_plan

SWEEP = POINT | {"scenario": 3, "scheme": ["non_adaptive", "adaptive"], "alpha": [1, 5], "snr_bob_db": "0:20"}
ROLES = {"x": "snr_bob_db", "color": "scheme", "style": "alpha"}


@pytest.fixture(scope="module")
def curves():
    return secpipe.design(**SWEEP)


def texts(artist):
    return [each.get_text() for each in artist.findobj(Text) if each.get_text()]


def legends(figure):
    return figure.legends + [axes.get_legend() for axes in figure.axes if axes.get_legend()]


@pytest.mark.parametrize("place", ["above", "right", "lower left", "upper right", "best"])
def test_the_legend_is_where_it_is_told_and_the_title_stays(curves, place):
    figure = secpipe.plot(curves, **ROLES, legend=place, title="Rates")
    figure.draw_without_rendering()
    (legend,) = legends(figure)
    x, y = (
        legend.get_window_extent().transformed(figure.axes[0].transAxes.inverted()).get_points().mean(axis=0)
    )
    assert {
        "above": y > 1,
        "right": x > 1,
        "lower left": 0 < x < 0.5 and 0 < y < 0.5,
        "upper right": 0.5 < x < 1 and 0.5 < y < 1,
        "best": 0 < x < 0.5 < y < 1,
    }[place]
    assert texts(figure).count("Rates") == 1
    assert figure.bbox.containsx(legend.get_window_extent().x1)


def test_without_a_legend_curves_still_carry_its_words(curves):
    figure = secpipe.plot(curves, **ROLES, legend="none", names={"non_adaptive": "Fixed rates"})
    lines, labels = figure.axes[0].get_legend_handles_labels()
    assert not legends(figure)
    assert labels == [rf"{name}, $\alpha$ = ${n}$" for name in ("Fixed rates", "Adaptive") for n in (1, 5)]
    np.testing.assert_array_equal(lines[1].get_ydata(), curves.throughput.sel(scheme="non_adaptive", alpha=5))


def test_names_reach_axes_panels_and_legend_as_text(curves):
    names = {"throughput": "Goodput in $", "snr_bob_db": "SNR", "alpha": "Pilot", "adaptive": "Ours"}
    figure = secpipe.plot(curves, x="snr_bob_db", color="scheme", panel="alpha", names=names, letters=True)
    assert {r"Goodput in \$ (bit/channel use)", "SNR (dB)", "Pilot = $5$", "Ours", "(a)", "(b)"} <= {
        *texts(figure)
    }
    by_value = secpipe.plot(curves, **ROLES, names={"alpha": {1: "Weak", 5.0: "Strong"}})
    assert texts(by_value.legends[0]) == ["Non-adaptive", "Adaptive", "Weak", "Strong"]
    assert "secpipe_own_name" not in curves.throughput.attrs
    with pytest.raises(secpipe.InputError, match=r'names\.adaptiv: .*Did you mean "adaptive"'):
        secpipe.plot(curves, **ROLES, names={"adaptiv": "Ours"})
    with pytest.raises(secpipe.InputError, match="the same name"):
        secpipe.plot(curves, **ROLES, names={"non_adaptive": "Adaptive"})


def test_it_draws_into_a_users_axes_and_leaves_the_rest_alone(curves):
    with matplotlib.style.context(secpipe.STYLE):
        figure = matplotlib.figure.Figure(figsize=(7, 3))
        left, right = figure.subplots(1, 2)
        right.plot([0, 20], [0, 3], label="Bound")
        one = curves.sel(scheme="adaptive", alpha=5)
        assert secpipe.plot(one, ax=right, legend="best", label="Mine") is figure
    assert not (left.lines or figure.legends)
    assert figure.get_size_inches().tolist() == [7, 3]
    assert sorted(texts(right.get_legend())) == ["Bound", "Mine"]
    assert [line.get_color() for line in right.get_legend_handles_labels()[0]] == ["#004488", "#BB5566"]
    with pytest.raises(secpipe.InputError, match="`ax` takes one panel"):
        secpipe.plot(curves, x="snr_bob_db", color="scheme", panel="alpha", ax=left)


@pytest.mark.parametrize("y", ["classical_outage", "sim_classical_outage"])
def test_a_point_without_an_event_is_an_upper_bound(y):
    point = {"scenario": 3, "snr_bob_db": [10, 20, 70], "snr_eve_db": 0, "rate_s": 1, "blocks": 1000}
    layer = {"experiment": secpipe.secrecy_metrics(**point, channel="rician", k_factor=1, confidence=0.9)}
    figure = secpipe.plot(secpipe.secrecy_metrics(**point), y=y, x="snr_bob_db", yscale="log", layers=[layer])
    axes = figure.axes[0]
    bounds = [line.get_xydata().tolist() for line in axes.lines if line.get_marker() == 11]
    assert bounds[0] == [[70, pytest.approx(1 - 0.025**0.001)]]
    assert "$0$" not in [label.get_text() for label in axes.get_yticklabels()]
    assert [text for text in texts(figure.legends[0]) if "imulated" in text] == ["Simulated"]


def test_an_edit_of_customise_redraws_its_figure_alone_and_an_error_names_its_line(quick_cli, study):
    figures = {"own": ROLES | {"customise": "finish.py"}, "other": ROLES}
    study.write_text(json.dumps({"experiments": {"one": {"sweep": SWEEP}}, "figures": figures}))

    def keys(*lines):
        study.with_name("finish.py").write_text("\n    ".join(["def customise(figure):", *lines]))
        return {job.title: key for key, job in make_plan(str(study)).jobs.items()}

    before, after = keys("pass"), keys("figure.axes[0].twinx().set_gid('second')")
    assert [title for title in before if before[title] != after[title]] == ["the figure own", "the report"]
    quick_cli("run", study)
    assert 'id="second"' in (study.parent / "reports/small/figures/own.svg").read_text()
    with pytest.raises(secpipe.InputError, match=r"figures\.own\.customise: .*finish\.py, line 2"):
        keys("figure.(")
    keys("pass", "figure.axes[5]")
    with pytest.raises(IndexError, match=r"finish\.py, line 3"):
        secpipe.plot(secpipe.design(**SWEEP), **ROLES, customise=study.with_name("finish.py"))
