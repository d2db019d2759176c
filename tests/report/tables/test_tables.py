import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import PAPER, SMALL_STUDY

import secpipe
from secpipe.report.tables.latex import as_latex, check_formulas, escaped
from secpipe.report.tables.layout import lay_out, write_csv
from secpipe.study.schema import Table, validated

GRID = xr.Dataset(
    {
        "rate": (
            ("scheme", "snr"),
            [[0.5, 1234567, 0], [1.23456e-5, np.inf, np.nan]],
            {"symbol": "R", "units": "bit"},
        ),
        "feasible": (("scheme", "snr"), [[True, True, False], [True, True, True]]),
    },
    {
        "scheme": ["fixed", "non_adaptive"],
        "snr": ("snr", [-5, 0.00001, 10.0], {"symbol": "P", "units": "dB"}),
        "n": 3,
    },
)


def latex(result=GRID, **keys):
    return as_latex(lay_out(validated(Table, keys), result), "my table")


def test_a_slice_becomes_a_booktabs_table():
    assert latex(rows="snr", columns="scheme", caption="Rates") == (
        r"""% Needs \usepackage{booktabs}.
% n = 3
\begin{table}
  \centering
  \caption{Rates}
  \label{tab:my-table}
  \begin{tabular}{rrr}
    \toprule
    & \multicolumn{2}{c}{$R$ (bit)} \\
    \cmidrule(lr){2-3}
    $P$ (dB) & Fixed & Non-adaptive \\
    \midrule
    $-5$ & $0.5000$ & $1.235 \times 10^{-5}$ \\
    $1 \times 10^{-5}$ & $1.235 \times 10^{6}$ & $\infty$ \\
    $10$ & -- & -- \\
    \bottomrule
    \multicolumn{3}{l}{\footnotesize A dash means infeasible or undefined.} \\
  \end{tabular}
\end{table}
"""
    )


@pytest.mark.parametrize("rows", [["snr", "scheme"], ["scheme", "snr"], None])
def test_the_csv_has_every_digit_beside_its_labels(rows):
    write_csv(lay_out(Table(rows=rows), GRID), file := io.StringIO())
    table = pd.read_csv(io.StringIO(file.getvalue()))
    assert list(table) == [*(rows or ["scheme", "snr"]), "rate"]
    np.testing.assert_array_equal(table.set_index(["scheme", "snr"]).rate.to_xarray(), GRID.rate)
    assert table.iloc[0, 0] == table.iloc[1, 0]


def test_several_variables_across_a_numeric_axis():
    keys = {"variables": ["rate", "feasible"], "columns": "snr", "select": {"snr": [10, -5]}, "digits": 2}
    text = latex(**keys)
    assert r"Scheme & $P$ = $10$ dB & $P$ = $-5$ dB & $P$ = $10$ dB" in text
    assert r"Fixed & -- & $0.50$ & no & yes \\" in text
    write_csv(lay_out(validated(Table, keys), GRID), file := io.StringIO())
    assert file.getvalue().splitlines()[:2] == [
        "scheme,rate_snr_10,rate_snr_-5,feasible_snr_10,feasible_snr_-5",
        "fixed,0.0,0.5,0,1",
    ]


def test_an_estimate_never_stands_without_its_interval():
    result = secpipe.simulate(**PAPER, scenario=1, samples=1e4, blocks=1000)
    text = latex(result, variables=["throughput", "sim_p_tx"], digits=3)
    assert f"${result.sim_p_tx.item():.3f}$ [" in text
    assert f"[$0$, ${np.ceil(result.p_so_high.item() * 1e4) / 1e4:.4f}$]" in latex(
        result, variables="p_so", digits=3
    )
    narrow = xr.Dataset({"a": 0.141, "a_low": 0.1399, "a_high": 0.1401})
    assert "$0.14$ [$0.13$, $0.15$]" in latex(narrow, digits=2)
    for words in (r"$p_{tx}$, simulated", "learned from samples", r"95\% intervals"):
        assert words in text


@pytest.mark.parametrize(
    ("text", "spelt"),
    [
        ("50% & $5_a #1 {b}", r"50\% \& \$5\_a \#1 \{b\}"),
        (r"\input{x}", r"{\textbackslash}input\{x\}"),
        ("a~b^c|d", r"a{\textasciitilde}b{\textasciicircum}c\textbar{}d"),
        ("1--2\n\nend\x00", "1-{}-2 end"),
        ("\u03b1 < 5", r"\ensuremath{\alpha} \ensuremath{<} 5"),
    ],
)
def test_users_text_stays_text(text, spelt):
    assert escaped(text) == spelt
    assert latex(caption=text, headings={"snr": text}).count(spelt) == 2


def test_text_cannot_escape_through_a_label_or_a_comment():
    text = latex(GRID.rename(scheme="site").assign_coords(site=["[1]", "*&"], n="a\n\\b"))
    assert [line.split(" & ")[0].strip() for line in text.splitlines() if "$-5$" in line] == [
        "{}[1]",
        r"{}*\&",
    ]
    assert "% n = a \\b\n" in text


def test_math_is_typeset_only_when_asked_for():
    assert r"\caption{At 5\% of $\epsilon_1$, for \$2}" in latex(
        caption=r"At 5% of $\epsilon_1$, for \$2", math=True
    )
    for formula in (r"$\input{x}$", "$5%$", "$a & b$", "$#1$"):
        with pytest.raises(secpipe.InputError, match="caption: this cannot be typeset"):
            check_formulas(Table(caption=formula, math=True))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rows": "snr"}, '"scheme" is left over'),
        ({"rows": "snr", "columns": "snr"}, "both down and across"),
        ({"columns": "sn"}, 'columns: unknown dimension "sn"'),
        ({"variables": "rat"}, 'variables: unknown variable "rat"'),
        ({"headings": {"rat": "R"}}, 'headings: unknown column "rat"'),
    ],
)
def test_a_table_that_cannot_be_set_is_refused(keys, message):
    with pytest.raises(secpipe.InputError, match=message):
        latex(**keys)


def test_a_formula_is_a_column_only_if_asked_for():
    result = GRID.assign_coords(twice=2 * GRID.snr.drop_attrs())
    assert "twice" not in latex(result)
    assert r"Fixed & $10$ & $20.00$ & -- \\" in latex(result, variables=["twice", "rate"])
    assert r"\end{table*}" in latex(caption="Wide", width="page")


def test_a_stage_prints_latex(cli):
    point = [f"{key}={value}" for key, value in PAPER.items() if key != "alpha"]
    text = cli("design", "scenario=1", "alpha=[0, 5]", *point, "--format", "latex").out
    assert r"$\alpha$ & Feasible & $\eta$ (bit/channel use) & $\mu_b$" in text
    assert "$0$ & no & -- &" in text
    assert "$5$ & yes & $0.5422$ &" in text
    few = cli(
        "design", "scenario=1", "alpha=[0, 5]", *point, "--format", "latex", "--variables", "p_tx,throughput"
    )
    assert r"$\alpha$ & $p_{tx}$ & $\eta$ (bit/channel use) \\" in few.out
    assert "use CSV" in cli("design", "scenario=1", "alpha=1:9999", *point, "--format", "latex", status=2).err


def test_a_studys_tables_are_written_shown_and_removed(quick_cli, study, tmp_path):
    study.write_text(SMALL_STUDY + "tables: {t: {digits: 5}}")
    assert "tables.t.rows: unknown dimension" in quick_cli("run", study, "tables.t.rows=beta", status=2).err
    quick_cli("run", study)
    report = tmp_path / "reports" / "small"
    assert "$5$ & $0.54223$" in (report / "tables" / "t.tex").read_text()
    assert pd.read_csv(report / "tables" / "t.csv").throughput[1] == pytest.approx(0.5422258382, abs=1e-10)
    assert "<td>5</td><td>0.54223</td>" in (report / "index.html").read_text()
    assert "1 job done" in quick_cli("run", study, "~tables").out
    assert not list((report / "tables").iterdir())
