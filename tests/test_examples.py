"""The examples run, and are as short as the manual says."""

import numpy as np
import pytest
from helpers import POINT, ROOT, load_plugins

import secpipe
from secpipe.core import registry

EXAMPLES = ROOT / "examples"
VECTORS = {"power_split": {"distance": [10, 20], "share": [0.3, 0.7]}, "surface_snr": {"level_db": [0, 5]}}


@pytest.mark.parametrize(
    "source",
    [path for path in sorted(EXAMPLES.glob("*/*.py")) if path.stem == path.parent.name],
    ids=lambda path: path.stem,
)
@pytest.mark.filterwarnings("ignore:model (phases|surface_snr). nothing was compared")
def test_an_example_is_short_and_keeps_its_contract(source):
    assert len(source.read_text().splitlines()) <= 35
    load_plugins(source)
    (theirs,) = [e for kind in registry.KINDS for e in registry.available(kind) if e.origin == str(source)]
    secpipe.testing.check_plugin(theirs.plugin, **VECTORS.get(source.stem, {}))


@pytest.mark.parametrize(
    "study",
    [path for path in sorted(EXAMPLES.glob("*/*.yaml")) if path.parent.name != "mrc_eve"],
    ids=lambda path: path.stem,
)
@pytest.mark.slow
def test_an_examples_study_keeps_its_claims(quick_cli, study):
    printed = quick_cli("run", study, "--strict")
    assert "warning" not in printed.err
    assert "unresolved" not in printed.out


def test_feedback_bits_gain_even_where_the_snr_is_almost_at_its_ceiling():
    load_plugins(EXAMPLES / "impaired_bob" / "impaired_bob.py")
    point = POINT | {"link": "impaired_bob", "evm": 0.57, "scenario": 3, "snr_bob_db": 90}
    throughput = secpipe.design(scheme=["quantised", "adaptive"], feedback_bits=2, **point).throughput
    # Any edges give a lower bound, with each interval at the rate that its lowest block allows.
    edges = np.array([1e4, 1e5, 1e7])
    x = edges / (1 + 0.2 * np.log(10) + 0.57**2 * edges)
    bound = (-np.diff(np.exp(-edges / 1e9), append=0) * np.log2((1 + x) / (1 + np.log(20)))).sum()
    assert bound * (1 - 1e-6) < throughput[0] < throughput[1]
