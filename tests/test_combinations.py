"""The table in docs/reference/combinations.md is what really happens."""

import itertools
import re
from math import inf

import numpy as np
import pytest
from helpers import LINK, RATES, ROOT, rayleigh_gains

import secpipe
from secpipe.core import registry
from secpipe.engine.adapter import find_stage
from secpipe.engine.datasets import compute_all, solve

KINDS = ("channel", "scenario", "link", "scheme")
BUILT_IN = {
    kind: [entry.plugin.name for entry in registry.available(kind) if registry.is_ours(entry.plugin)]
    for kind in KINDS
}
GAINS = rayleigh_gains(np.random.default_rng(0), 800).reshape(2, 200, 1, 2)
OWN = {
    "rician": {"k_factor": 2},
    "nakagami": {"m": 2},
    "kappa_mu": {"k_factor": 2, "clusters": 2},
    "alpha_mu": {"nonlinearity": 3, "clusters": 2},
    "fisher_f": {"m": 2, "m_s": 3},
    "lognormal": {"spread_db": 4},
    "trace": {"trace": {"bob": GAINS[0], "eve": GAINS[1]}},
    "artificial_noise": {"alice_antennas": 2, "signal_share": 0.5},
    "correlated_eve": {"correlation": 0.5},
    "many_eves": {"eves": 2},
    "tas_mrc": {"alice_antennas": 2},
    "outdated": {"time_correlation": 0.9},
    "fixed": RATES,
    "quantised": {"feedback_bits": 1},
}
WORDS = {(True, True): "both", (True, False): "formula", (False, True): "samples", (False, False): "no"}


def documented():
    """The cell for each channel, scenario, link and scheme that has one."""
    lines = (ROOT / "docs" / "reference" / "combinations.md").read_text().splitlines()
    header, _, *rows = (line[2:-2].split(" | ") for line in lines if line.startswith("|"))
    assert header[:3] == [f"`{kind}`" for kind in KINDS[:3]]

    def names(kind, text):
        laws = [name for name in BUILT_IN[kind] if name not in ("rayleigh", "trace")]
        return {"any": BUILT_IN[kind], "none": [None], "other laws": laws}.get(text) or re.findall(
            r"`(\w+)`", text
        )

    cells = {}
    for row in rows:
        for schemes, cell in zip(header[3:], row[3:], strict=True):
            for combination in itertools.product(*map(names, KINDS, [*row[:3], schemes])):
                assert combination not in cells
                cells[combination] = cell.replace("\\*", "*")
    return cells


def found(combination):
    call = LINK | {"epsilon": 0.4, "delta": 0.3}
    for kind, name in zip(KINDS, combination, strict=True):
        call |= ({kind: name} if name else {}) | OWN.get(name, {})

    def method(**changes):
        requests = []

        def compute(request):
            requests.append(request)
            return compute_all(request)

        try:
            result = solve(find_stage("design"), call | changes, compute)
        except secpipe.InputError:
            return None
        (case,) = requests[0].groups
        assert case.method.is_learned == ("p_so_high" in result)
        return {"FORMULA": "formula", "SAMPLES": "samples", "TRACE": "samples"}[case.method.basis.name]

    always = method() == "formula"
    if_perfect = not always and method(alpha=inf) == "formula"
    return WORDS[always or if_perfect, method(samples=200) == "samples"] + "*" * if_perfect


def test_the_table_names_every_built_in_plugin_and_no_other():
    text = (ROOT / "docs" / "reference" / "combinations.md").read_text()
    table = "".join(line for line in text.splitlines() if line.startswith(("|", "Other laws")))
    assert set(re.findall(r"`(\w+)`", table)) == {*KINDS[:3], *itertools.chain(*BUILT_IN.values())}


@pytest.mark.filterwarnings("ignore::secpipe.SecpipeWarning")
@pytest.mark.parametrize("channel", BUILT_IN["channel"])
@pytest.mark.slow
def test_every_combination_is_served_as_the_table_says(channel):
    cells = {key: cell for key, cell in documented().items() if key[0] == channel}
    every = itertools.product([channel], *(BUILT_IN[kind] for kind in KINDS[1:]))
    expected = dict.fromkeys(every, "no") | cells
    assert {combination: found(combination) for combination in expected} == expected
