"""`select` takes the label that was meant, and no other."""

import numpy as np
import pytest
import xarray as xr

from secpipe import InputError
from secpipe.results.selection import select


def picked(labels, wanted, name="x", **attributes):
    """The positions that are selected. With attributes, the labels follow another axis."""
    labels = np.asarray(labels)
    coordinate = ("axis" if attributes else name, labels, attributes)
    result = xr.Dataset({"place": (coordinate[0], np.arange(labels.size))}, {name: coordinate})
    return select(result, {name: wanted}).place.values.tolist()


@pytest.mark.parametrize(
    ("labels", "wanted", "expected"),
    [
        ([20240101001, 20240101002], 20240101002, 1),
        ([2.4e9, 2.4e9 + 1], 2.4e9 + 1, 1),
        ([1 - 1e-10, 1 - 1e-11, 1], 1, 2),
        ([1 - 1e-10, 1 - 1e-11], [0.99999999999], [1]),
        ([0.1 * 3, 0.4], 0.3, 0),
        ([1 / 3, 1], 0.3333333333, 0),
        (np.float32([0.1, 0.3]), 0.3, 1),
        ([0.1, 0.7 - 0.5, 0.1 * 3, 0.4], {"from": 0.2, "to": 0.3}, [1, 2]),
        ([1, np.inf], "inf", 1),
        ([20240101001, 20240101002], {"from": 20240101002}, [1]),
    ],
)
def test_a_number_matches_the_nearest_label_that_it_rounds_to(labels, wanted, expected):
    assert picked(labels, wanted) == expected


@pytest.mark.parametrize(
    ("labels", "wanted"),
    [([20240101001], 20240101002), ([2.4e9, 5e9], 2.4e9 + 1), ([1e-20, 1], 0), ([1.0], "inf")],
)
def test_a_neighbour_is_no_match(labels, wanted):
    with pytest.raises(InputError, match="is not among the experiment's values"):
        picked(labels, wanted)


def test_a_formula_matches_zero_despite_rounding_but_must_be_one_point():
    assert picked([-0.1, 0.1 * 3 - 0.3, 0.1], 0, formula="= a - 0.3") == 1
    with pytest.raises(InputError, match=r"it is 1 at 2 points\. Select by axis"):
        picked([1.0, 0, 1], 1, formula="= abs(a)")


def test_words_match_in_any_spelling_and_without_their_plugin():
    assert picked(["rayleigh", "channel"], "Channel", "design_for") == 1
    assert picked(["silent_eve", "not_loaded"], ("Not-Loaded", 3), "scenario") == [1, 0]
