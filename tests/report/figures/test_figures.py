import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import PAPER, legend_of
from matplotlib.colors import to_hex
from PIL import Image

import secpipe
from secpipe.report.figures.automatic import automatic_figures
from secpipe.report.figures.layers import view_of
from secpipe.report.figures.render import build_figure, read_style, save_figure
from secpipe.study.schema import Figure

PILOT = PAPER | {"scenario": [1, 2], "snr_bob_db": [10, 20], "alpha": [*np.geomspace(0.1, 100, 31), np.inf]}
ROLES = {"x": "alpha", "color": "snr_bob_db", "style": "scenario"}


def view(result, others=None, **spec):
    return view_of(Figure(experiment="main", **spec), {"main": result} | (others or {}))


def drawn(result, **spec):
    figure = build_figure(view(result, **spec).loaded())
    figure.draw_without_rendering()
    return figure


@pytest.fixture(scope="module")
def pilot():
    return secpipe.design(**PILOT)


def test_files_are_column_wide_with_embedded_fonts_and_the_plotted_points(pilot, tmp_path):
    save_figure(view(pilot, **ROLES), {}, tmp_path / "fig.1")
    pdf = (tmp_path / "fig.1.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in pdf
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    table = pd.read_csv(tmp_path / "fig.1.csv")
    assert table.alpha.tolist() == PILOT["alpha"]
    curve = pilot.throughput.sel(snr_bob_db=20, scenario="informed_eve")
    np.testing.assert_array_equal(table["throughput_snr_bob_db_20_scenario_informed_eve"], curve)


def test_infinity_is_drawn_on_a_log_axis_with_the_papers_symbols(pilot):
    figure = drawn(pilot, **ROLES, mark="max")
    axes = figure.axes[0]
    assert (axes.get_xscale(), axes.get_xticklabels()[-1].get_text()) == ("log", r"$\infty$")
    points = np.concatenate([line.get_xydata() for line in axes.lines])
    at_infinity = points[points[:, 0] == axes.get_xticks()[-1], 1]
    assert set(at_infinity[~np.isnan(at_infinity)]) == set(pilot.throughput.sel(alpha=np.inf).values.ravel())
    assert axes.get_xticks()[-1] < axes.get_xlim()[1]
    assert axes.get_ylabel() == r"Throughput $\eta$ (bit/channel use)"
    assert {"$P_b$ = $10$ dB", "Informed Eve", "Infeasible", "Maximum"} <= set(legend_of(figure))
    assert not figure.legends[0].get_window_extent().overlaps(axes.get_window_extent())


def test_an_infinite_value_is_drawn_too(pilot):
    assert drawn(pilot, **ROLES, y="mu_e").axes[0].get_yticklabels()[-1].get_text() == r"$\infty$"


def test_a_step_is_drawn_as_a_step_over_an_infeasible_band():
    figure = drawn(secpipe.design(scenario=3, **PAPER | {"epsilon": "0:0.05:1"}), x="epsilon")
    moves = np.diff(figure.axes[0].lines[0].get_xydata(), axis=0)
    assert (moves == 0).any(axis=1).all()
    assert legend_of(figure) == ["Infeasible"]


def test_a_dimension_left_over_is_named(pilot):
    with pytest.raises(secpipe.InputError, match='"scenario" is left over'):
        view(pilot, x="alpha", color="snr_bob_db")
    assert (
        view(pilot, x="alpha", color="snr_bob_db", select={"scenario": "Informed-Eve"}).data.scenario
        == "informed_eve"
    )


def test_markers_must_be_of_the_designs_that_the_curves_show(pilot, tmp_path):
    def with_markers(**changes):
        simulated = secpipe.simulate(**PILOT | {"alpha": [3, np.inf], "blocks": 100} | changes)
        return view(pilot, {"sim": simulated}, **ROLES, simulation="sim"), simulated

    with pytest.raises(secpipe.InputError, match=r"simulation: its delta is 0\.2"):
        with_markers(delta=0.2)
    marked, simulated = with_markers(snr_bob_db=[20, 15, 10])
    save_figure(marked, {}, tmp_path / "f")
    column = pd.read_csv(tmp_path / "f.csv", index_col="alpha")[
        "sim_throughput_high_snr_bob_db_10_scenario_informed_eve"
    ]
    np.testing.assert_allclose(
        column.dropna(), simulated.sim_throughput_high.sel(snr_bob_db=10, scenario="informed_eve")
    )


def test_stray_dollars_and_underscores_stay_text(pilot, tmp_path):
    text = r"costs $5_ and $\oops{"
    save_figure(view(pilot, **ROLES, title=text, xlabel=text, ylabel=text), {}, tmp_path / "f")
    assert (tmp_path / "f.svg").read_text().count(f"<!-- {text} -->") == 3


def test_a_users_style_applies(pilot, tmp_path):
    (style := tmp_path / "mine.mplstyle").write_text(
        '# Mine\nfigure.facecolor: "#ff0000"  # red\n', encoding="utf-16"
    )
    save_figure(view(pilot, **ROLES), read_style(str(style)), tmp_path / "f")
    with Image.open(tmp_path / "f.png") as image:
        assert to_hex(np.array(image.getpixel((0, 0))) / 255) == "#ff0000"
    style.write_text("figure.facecolour: red")
    with pytest.raises(secpipe.InputError, match=r"line 1: .*facecolour"):
        read_style(str(style))


@pytest.mark.parametrize("kind", ["heatmap", "surface"])
@pytest.mark.parametrize("variable", ["throughput", "mu_e", "feasible"])
def test_maps_keep_infinity_and_show_what_is_infeasible(kind, variable):
    result = secpipe.design(**PILOT | {"snr_bob_db": 10, "epsilon": "0:0.05:0.6"})
    figure = drawn(result, kind=kind, x="alpha", y="epsilon", z=variable, panel="scenario")
    assert figure.axes[0].get_xticklabels()[-1].get_text() == r"$\infty$"
    assert "Infeasible" in legend_of(figure)
    assert all(axes.yaxis.label.get_window_extent().y0 > 0 for axes in figure.axes)
    if (kind, variable) == ("heatmap", "throughput"):
        assert len(figure.axes[0].texts) > 2


def test_thinning_an_axis_keeps_infinity(pilot):
    thinned = view(pilot, **ROLES, select={"alpha": {"every": 7}}).data.alpha
    assert thinned.values[[0, -2, -1]].tolist() == [0.1, 100, np.inf]


def test_zero_on_a_log_colour_scale_has_a_key_of_its_own(pilot):
    spec = {"kind": "heatmap", "x": "alpha", "y": "snr_bob_db", "select": {"scenario": 1}}
    assert legend_of(drawn(pilot, **spec, z="p_co", zscale="log")) == ["0"]


def test_a_figure_reads_only_its_slice(tmp_path):
    # Reading the whole of this result would take 8 TB.
    axes = {name: np.arange(1.0, 1e4 + 1) for name in ("alpha", "rate_b", "overhead")}
    huge = xr.Dataset({"throughput": (list(axes), np.broadcast_to(0.5, (10**4,) * 3))}, axes)
    save_figure(
        view(huge, x="alpha", select={"rate_b": 7, "overhead": 9, "alpha": {"every": 100}}),
        {},
        tmp_path / "f",
    )
    assert pd.read_csv(tmp_path / "f.csv").shape == (101, 2)


@pytest.mark.parametrize(
    ("sweep", "kind"),
    [
        ({"scenario": [1, 2, 3]}, "line"),
        ({"alpha": [np.inf, 0]}, "line"),
        ({"alpha": [0, 1], "scenario": 3}, "line"),
        (
            {
                "alpha": "1:2000",
                "epsilon": "0.1:0.1:0.7",
                "scenario": [1, 2],
                "delta": [0.1, 1],
                "rate_b": [2, 3],
            },
            "line",
        ),
        ({"alpha": "1:20", "epsilon": "0:0.05:1", "snr_bob_db": "0:9", "delta": [0.1, 1]}, "heatmap"),
    ],
)
def test_a_study_without_figures_gets_some(sweep, kind):
    result = secpipe.design(**{"scenario": 1} | PAPER | sweep)
    spec = automatic_figures({"main": result})["main"]
    figure = build_figure(view_of(spec, {"main": result}).loaded())
    figure.draw_without_rendering()
    assert (spec.kind, figure.axes[0].has_data()) == (kind, True)
