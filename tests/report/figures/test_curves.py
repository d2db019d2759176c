"""Several variables, one result against another, and what keeps a figure tidy."""

import io
import itertools

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from helpers import PAPER, POINT, legend_of
from matplotlib.colors import to_hex

import secpipe
from secpipe.report.figures.csv_table import write_table
from secpipe.report.figures.layers import view_of
from secpipe.study.schema import Figure

LIMITS = POINT | {
    "scenario": 3,
    "scheme": ["non_adaptive", "adaptive"],
    "epsilon": np.geomspace(1e-3, 0.5, 20),
}


@pytest.fixture(scope="module")
def limits():
    return secpipe.design(**LIMITS)


@pytest.fixture(scope="module")
def simulated():
    return secpipe.simulate(**LIMITS | {"epsilon": [0.01, 0.3], "blocks": 5000})


def curves(figure, panel=0):
    return [
        line
        for line in figure.axes[panel].lines
        if line.get_linestyle() != "None" and line.get_xydata().size > 8
    ]


def table_of(results, **keys):
    write_table(view_of(Figure(experiment="main", **keys), results).loaded(), file := io.StringIO())
    return file.getvalue()


def test_several_variables_share_an_axis_and_take_the_free_role(limits):
    figure = secpipe.plot(limits, x="epsilon", y=["p_so", "p_co"], color="scheme", steps=False)
    lines = curves(figure)
    expected = [limits[name].sel(scheme=scheme) for scheme in LIMITS["scheme"] for name in ("p_so", "p_co")]
    np.testing.assert_array_equal([line.get_ydata() for line in lines], expected)
    assert [line.get_linestyle() for line in lines] == ["-", "--"] * 2
    assert (figure.axes[0].get_ylabel(), figure.axes[0].get_yscale()) == (r"$p_{so},\ p_{co}$", "log")
    assert "Connection outage probability $p_{co}$" in legend_of(figure)


def test_variables_of_different_units_say_theirs_and_can_have_panels(limits):
    figure = secpipe.plot(limits, x="epsilon", y=["throughput", "p_tx"], color="scheme", panel="variable")
    assert [axes.get_ylabel() for axes in figure.axes] == [
        r"Throughput $\eta$ (bit/channel use)",
        "Transmission probability $p_{tx}$",
    ]
    assert figure.axes[1].get_ylim()[1] < 1 < figure.axes[0].get_ylim()[1]
    shared = secpipe.plot(limits, x="epsilon", y=["throughput", "p_tx"], color="scheme")
    assert r"Throughput $\eta$ (bit/channel use)" in legend_of(shared)
    assert "bit" not in shared.axes[0].get_ylabel()
    np.testing.assert_array_equal(curves(figure, 1)[1].get_ydata(), limits.p_tx.sel(scheme="adaptive"))


def test_a_derived_variable_is_told_from_the_one_whose_attributes_it_kept(limits):
    halved = limits.assign(half=limits.throughput.copy(data=limits.throughput.values / 2))
    assert legend_of(secpipe.plot(halved, y=["half", "throughput"]))[2:] == ["half", "throughput"]


def test_each_variable_has_its_own_markers_and_columns(limits, simulated):
    keys = {"x": "epsilon", "y": ["secret_rate", "p_co"], "color": "scheme", "simulation": "sim"}
    table = pd.read_csv(io.StringIO(table_of({"main": limits, "sim": simulated}, **keys)))
    np.testing.assert_allclose(
        table.secret_rate_scheme_adaptive.dropna(), limits.secret_rate.sel(scheme="adaptive")
    )
    np.testing.assert_allclose(
        table.sim_p_co_high_scheme_adaptive.dropna(), simulated.sim_p_co_high.sel(scheme="adaptive")
    )
    assert not [name for name in table if name.startswith("sim_secret_rate")]


def test_one_result_against_another_keeps_the_order_of_its_parameter():
    # Throughput rises and falls with the pilot, so sorting by it would tangle the curve.
    result = secpipe.design(**PAPER | {"scenario": 1, "alpha": [30, 0.5, 1, 2, 5, 10]})
    for along in ("alpha", None):
        figure = secpipe.plot(result, x="throughput", y="p_co", along=along)
        ordered = result.sortby("alpha")
        np.testing.assert_array_equal(curves(figure)[0].get_data(), [ordered.throughput, ordered.p_co])
    assert figure.axes[0].get_xlabel().startswith("Throughput")


def test_against_a_result_infeasible_points_are_left_out():
    result = secpipe.design(**PAPER | {"scenario": 2, "alpha": "1:8"})
    x, y = curves(secpipe.plot(result, x="throughput", y="alpha", along="alpha"))[0].get_data()
    # Below alpha = ln(20) - 1, Eve's error alone breaks the limit.
    assert y[~np.isnan(x)].tolist() == list(range(2, 9))


def test_against_a_result_markers_have_both_intervals(limits, simulated):
    keys = {"x": "p_co", "y": "throughput", "along": "epsilon", "color": "scheme"}
    across, up = secpipe.plot(limits, **keys, simulation=simulated).axes[0].containers[0].lines[2]
    own = simulated.sel(scheme="non_adaptive")
    np.testing.assert_allclose(
        np.array(across.get_segments())[..., 0].T, [own.sim_p_co_low, own.sim_p_co_high]
    )
    np.testing.assert_allclose(np.array(up.get_segments())[:, 1, 1], own.sim_throughput_high)
    table = pd.read_csv(io.StringIO(table_of({"main": limits}, **keys)))
    np.testing.assert_allclose(table.p_co_scheme_adaptive, limits.p_co.sel(scheme="adaptive"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"x": "p_co"}, "along: p_co is a result. Name the dimension"),
        ({"x": "p_co", "along": "delta"}, 'along: unknown dimension "delta"'),
        ({"x": "pco", "along": "epsilon"}, 'Did you mean "p_co"'),
        ({"x": "epsilon", "y": ["p_so", "p_so"]}, "y: give at least one name, and each only once"),
        ({"x": "epsilon", "y": ["p_so", "p_c"], "color": "scheme"}, 'y: unknown variable "p_c"'),
        (
            {"x": "epsilon", "y": ["p_so", "p_co"], "color": "scheme", "style": "alpha", "panel": "delta"},
            "be free",
        ),
        ({"kind": "heatmap", "x": "epsilon", "y": ["scheme", "alpha"]}, "y: a heatmap figure takes one name"),
        ({"colr": "scheme"}, 'Did you mean "color"'),
        ({"simulation": "check"}, "simulation: give a Dataset"),
    ],
)
def test_what_cannot_be_drawn_is_named(limits, keys, message):
    with pytest.raises(secpipe.InputError, match=message):
        secpipe.plot(limits, **keys)


def crosses(figure):
    return sorted(
        (line.get_xdata()[0], to_hex(line.get_color()))
        for line in figure.axes[0].lines
        if line.get_marker() == "x"
    )


def test_an_infeasible_stretch_has_one_cross_where_it_ends():
    result = secpipe.design(
        **PAPER | {"scenario": [1, 2, 3], "alpha": [1, np.inf], "epsilon": "0.01:0.01:0.6"}
    )
    # Scenario 2 needs exp(-2) at alpha = 1, and Scenario 3 needs exp(-1) at either alpha.
    assert crosses(secpipe.plot(result, x="epsilon", color="alpha", style="scenario")) == [
        (0.13, "#004488"),
        (0.36, "#404040"),
    ]
    assert (
        crosses(secpipe.plot(result, x="epsilon", color="alpha", style="scenario", xlim=[0.2, 0.3]))[0][0]
        == 0.3
    )


def test_limits_that_hide_infinity_keep_ordinary_ticks_and_a_log_axis_may_start_at_0():
    result = secpipe.design(**PAPER | {"scenario": 1, "alpha": [1, 2, 5, 100, np.inf]})
    axes = secpipe.plot(result, x="alpha", xlim=[0, 6], ylim=[0, 1], yscale="log").axes[0]
    assert axes.get_xticks().tolist() == list(range(7))
    assert (axes.get_yscale(), axes.get_ylim()[1]) == ("log", 1)
    assert 0.1 < axes.get_ylim()[0] < result.throughput.min()


def test_a_legends_groups_never_share_a_column():
    result = secpipe.simulate(
        **PAPER | {"scenario": [1, 2], "snr_bob_db": [5, 10, 15], "alpha": "1:4", "blocks": 99}
    )
    for width in ("column", "page"):
        figure = secpipe.plot(result, x="alpha", color="snr_bob_db", style="scenario", width=width)
        figure.draw_without_rendering()
        columns = {}
        for text in filter(lambda text: text.get_text(), figure.legends[0].get_texts()):
            group = "colour" if "dB" in text.get_text() else "style" if "Eve" in text.get_text() else "mark"
            columns.setdefault(round(text.get_window_extent().x0), set()).add(group)
        assert {frozenset(groups) for groups in columns.values()} == {
            frozenset([g]) for g in ("colour", "style", "mark")
        }


@pytest.mark.parametrize("delta", ["0.005:0.005:0.25", np.geomspace(1e-6, 1, 9)], ids=["linear", "log"])
@pytest.mark.parametrize("style", [None, "seaborn-v0_8-talk"])
def test_a_surfaces_tick_labels_do_not_touch(delta, style):
    result = secpipe.design(**LIMITS | {"scheme": "non_adaptive", "delta": delta})
    figure = secpipe.plot(result, kind="surface", x="epsilon", y="delta", mplstyle=style)
    figure.draw_without_rendering()
    axes = figure.axes[0]
    labels = [
        [tick.label1 for tick in axis.get_major_ticks() if tick.label1.get_text()]
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis)
    ]
    assert min(map(len, labels[:2])) >= 2
    boxes = [label.get_window_extent() for label in itertools.chain(*labels)]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_a_surfaces_csv_has_scan_lines_for_pgfplots():
    result = secpipe.design(**PAPER | {"scenario": 1, "epsilon": [0.1, 0.2], "delta": [0.1, 0.2, 0.3]})
    text = table_of({"main": result}, kind="surface", x="epsilon", y="delta")
    scans = [[line[:7] for line in scan.splitlines()] for scan in text.split("\n", 1)[1].split("\n\n")]
    assert scans == [[f"{epsilon},{delta}" for delta in (0.1, 0.2, 0.3)] for epsilon in (0.1, 0.2)]
    np.testing.assert_allclose(pd.read_csv(io.StringIO(text)).throughput, result.throughput.values.ravel())


@pytest.mark.parametrize("style", [None, "classic", "ggplot"])
def test_a_plot_leaves_the_callers_settings_and_keeps_its_own_when_saved_later(limits, style):
    with mpl.rc_context({"pdf.fonttype": 3, "font.size": 30, "mathtext.fontset": "cm"}):
        before, given = dict(mpl.rcParams.copy()), limits.copy(deep=True)
        figure = secpipe.plot(limits, mplstyle=style)
        figure.savefig(pdf := io.BytesIO(), format="pdf")
        assert dict(mpl.rcParams.copy()) == before
    assert limits.identical(given)
    assert (b"/FontFile2" in pdf.getvalue(), b"/Type3" in pdf.getvalue()) == (True, False)
    assert figure.axes[0].xaxis.label.get_fontsize() < 20


def test_a_plot_says_how_to_typeset_a_formula(limits):
    with pytest.warns(secpipe.SecpipeWarning, match="math=True"):
        secpipe.plot(limits, xlabel="$P_t$")


def test_a_plot_chooses_roles_but_fixes_nothing_unasked(limits):
    assert legend_of(secpipe.plot(limits.p_tx)) == ["Non-adaptive", "Adaptive"]
    assert secpipe.plot(limits, kind="heatmap", y="p_tx").axes[1].get_ylabel().startswith("Transmission")
    some = {"epsilon": limits.epsilon[:3]}
    assert secpipe.plot(limits, select=some, xlim=np.array([1e-3, 1])).axes[0].lines[0].get_xdata().size == 3
    many = {
        "scenario": [1, 2],
        "alpha": [1, 2],
        "delta": [0.1, 0.2],
        "epsilon": [0.1, 0.2],
        "snr_bob_db": [5, 9],
    }
    with pytest.raises(secpipe.InputError, match="is left over"):
        secpipe.plot(secpipe.design(**PAPER | many))
    with pytest.raises(secpipe.InputError, match="single point"):
        secpipe.plot(limits.isel(scheme=0, epsilon=0))
