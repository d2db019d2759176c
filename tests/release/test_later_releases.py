"""The studies and plugins of later releases give what they gave there, and stored results stay usable."""

import io
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import DATA, legend_of, load_plugins, without
from scipy.io import loadmat

import secpipe
from secpipe.core import registry
from secpipe.report.agreement import agreements, headline
from secpipe.report.claims import check_claim
from secpipe.report.figures.csv_table import write_table
from secpipe.report.figures.layers import view_of
from secpipe.report.tables.latex import as_latex
from secpipe.report.tables.layout import lay_out
from secpipe.study.compose import compose
from secpipe.study.schema import Study, Table, validated

FIRST_RELEASE = [DATA / "format1" / "pilot.nc", DATA / "release1" / "simulated.nc"]
EXPECTED_WARNINGS = {
    "release2": {"too few samples to certify a design"},
    "release3": {"`subject_to` cannot steer the scheme non_adaptive, which chooses its rates by itself, so"},
}


@pytest.fixture(scope="module", params=EXPECTED_WARNINGS)
def pinned(request):
    return DATA / request.param


@pytest.fixture(scope="module")
def old_study(pinned):
    return validated(Study, compose(pinned / "study.yaml"))


@pytest.fixture(scope="module")
def verdicts(pinned):
    return json.loads((pinned / "verdicts.json").read_text())


@pytest.fixture(scope="module")
def stored(pinned, old_study):
    return {name: xr.load_dataset(pinned / "results" / f"{name}.nc") for name in old_study.experiments}


@pytest.fixture(scope="module")
def rebuilt(pinned, stored):
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(registry, "_registered", {})
        patch.chdir(pinned)
        load_plugins(pinned / "plugins.py")
        results = {
            name: secpipe.run_stage(old.stage, **json.loads(old.parameters))[list(old.data_vars)]
            for name, old in stored.items()
        }
    assert {str(warning.message).split(" at ")[0] for warning in caught} == EXPECTED_WARNINGS[pinned.name]
    return results


def assert_same_result(found, old):
    assert (dict(found.sizes), list(found.data_vars)) == (dict(old.sizes), list(old.data_vars))
    assert set(found.coords) == set(old.coords)
    for name in set(old.variables) - {"trace"}:
        assert (found[name].dims, without(found[name].attrs, "comment", "secpipe_meaning")) == (
            old[name].dims,
            without(old[name].attrs, "comment"),
        ), name
        if old[name].dtype.kind == "f":
            # A search fixes the place of a peak to the square root of rounding. One block more or less
            # would still move a simulated share by 2e-5.
            np.testing.assert_allclose(found[name], old[name], rtol=1e-6, err_msg=name)
        else:
            assert found[name].values.tolist() == old[name].values.tolist(), name


def test_its_calls_keep_their_labels_values_and_counts(stored, rebuilt):
    for name, old in stored.items():
        assert_same_result(rebuilt[name], old)


def test_its_study_keeps_its_results_and_verdicts(pinned, stored, verdicts, quick_cli, tmp_path):
    quick_cli("run", pinned / "study.yaml")
    for name, old in stored.items():
        assert_same_result(xr.load_dataset(tmp_path / "data" / "study" / f"{name}.nc"), old)
    record = json.loads((tmp_path / "reports" / "study" / "provenance.json").read_text())
    assert record["claims"] == {name: verdict for name, (_, verdict) in verdicts["claims"].items()}


@pytest.mark.parametrize("source", ["stored", "rebuilt"])
def test_old_and_new_results_give_the_same_figures_tables_and_verdicts(
    source, pinned, old_study, verdicts, stored, rebuilt
):
    load_plugins(pinned / "plugins.py")
    results = stored if source == "stored" else rebuilt
    for name, spec in old_study.figures.items():
        write_table(view_of(spec, results).loaded(), text := io.StringIO())
        found, old = (
            pd.read_csv(io.StringIO(text.getvalue())),
            pd.read_csv(pinned / "figures" / f"{name}.csv"),
        )
        pd.testing.assert_frame_equal(found, old, rtol=1e-6)
    for name, spec in old_study.tables.items():
        written = as_latex(lay_out(spec, results[spec.experiment]), name)
        assert written == (pinned / "tables" / f"{name}.tex").read_text()
    findings = [check_claim(name, claim, results) for name, claim in old_study.claims.items()]
    assert {each.name: [each.computed, each.verdict] for each in findings} == verdicts["claims"]
    counts = re.search(r"agrees with the formulas in .*? comparisons", verdicts["agreement"])[0]
    assert counts in headline(agreements(results))


@pytest.mark.parametrize(
    "path", [*FIRST_RELEASE, *sorted(DATA.glob("release*/results/*"))], ids=lambda path: path.stem
)
def test_a_stored_result_plots_tabulates_and_exports(path, cli):
    result = xr.load_dataset(path)
    figure = secpipe.plot(result)
    is_simulated = any(name.startswith("sim_") for name in result.data_vars)
    assert figure.axes[0].has_data()
    assert is_simulated == any("Simulated" in key for key in (legend_of(figure) if figure.legends else ()))
    points = result[next(iter(result.data_vars))].size
    assert {column.values.size for column in lay_out(Table(), result).body} == {points}
    cli("export", path, "out.csv")
    cli("export", path, "out.mat")
    assert pd.read_csv("out.csv").shape == (points, len(result.variables))
    assert set(result.variables) <= set(loadmat("out.mat"))
