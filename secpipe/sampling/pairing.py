"""The interval of a function of several means over the same blocks, from their covariances."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import special

from secpipe.core.variables import Variable
from secpipe.numerics.arrays import Array, Arrays, Floats
from secpipe.sampling.intervals import Estimate
from secpipe.sampling.sums import Observed, Sums, sums_of

# Where a function's range exceeds that of its tangent by this factor, the covariances say too little.
_MOST_CURVED = 2


def _key(what: str, *names: str) -> str:
    return f"({what} of {' and '.join(sorted(names))})"


def pairing_variables(names: Sequence[str]) -> list[Variable]:
    """What passes from a simulation to its derived variables, and is in no result."""
    keys = [_key("covariance", *pair) for pair in itertools.combinations_with_replacement(names, 2)]
    keys += [_key("exception", *pair) for pair in itertools.combinations(names, 2)]
    return [Variable(key, "") for key in (*keys, *(_key("count", name) for name in names))]


def sums_with_products(paired: Sequence[int], observed: Observed) -> Floats:
    """After the `Sums`, a row as long for each pair of these means. Their a and b are those of `Sums`."""
    terms = []
    for values, among in (observed.means[number] for number in paired):
        b = np.ones(len(values)) if among is None else among.astype(np.float64)
        terms.append((b * np.asarray(values), b))
    rows = np.zeros((len(paired) * (len(paired) - 1) // 2, len(Sums._fields)))
    for row, (first, second) in zip(rows, itertools.combinations(terms, 2), strict=True):
        row[:4] = [np.einsum("i,i", *pair) for pair in itertools.product(first, second)]
        row[4] = np.count_nonzero(first[0] != second[0])
    return np.append(sums_of(observed), rows)


@np.errstate(all="ignore")
def pairings(sums: Mapping[str, Sums], products: Floats, scales: Mapping[str, Floats | float]) -> Arrays:
    """The values of the `pairing_variables`. Each estimate is its mean times its scale."""

    def covariance(first: str, second: str, aa: Floats, ab: Floats, ba: Floats, bb: Floats) -> Floats:
        one, other = sums[first], sums[second]
        means = one.a / one.b, other.a / other.b
        residuals = aa - means[1] * ab - means[0] * ba + means[0] * means[1] * bb
        freedom = np.sqrt(one.b * (one.b - 1) * other.b * (other.b - 1))
        return np.asarray(residuals / freedom * scales[first] * scales[second])

    found = {_key("count", name): own.b for name, own in sums.items()}
    for name, own in sums.items():
        found[_key("covariance", name, name)] = covariance(name, name, own.aa, own.ab, own.ab, own.bb)
    for (first, second), (aa, ab, ba, bb, differing, *_) in zip(
        itertools.combinations(sums, 2), products, strict=True
    ):
        found[_key("covariance", first, second)] = covariance(first, second, aa, ab, ba, bb)
        # Two outputs that are mostly equal may differ in blocks that were not seen. Here is one's effect.
        one, other = sums[first], sums[second]
        # Its size is that of the differences so far, and of one more as large as a value.
        square = np.where(one.graded > 0, one.aa / one.b, 1)
        size = np.sqrt((np.abs(one.aa - 2 * aa + other.aa) + square) / (differing + 1))
        count = np.minimum(one.b, other.b)
        found[_key("exception", first, second)] = size / count * np.maximum(1 - differing / count, 0)
    return found


def are_paired(names: Sequence[str], found: Arrays) -> bool:
    return len(names) > 1 and all(_key("count", name) in found for name in names)


@np.errstate(all="ignore")
def paired_interval(
    function: Callable[[Sequence[Floats]], Floats],
    estimates: Mapping[str, Estimate],
    found: Arrays,
    confidence: Array,
) -> tuple[Floats, Floats]:
    """The function's range over the means' confidence ellipsoid; NaN where that cannot be trusted.

    For a linear function, this is Student's interval of its value in each block.
    """
    names, tail = list(estimates), (1 - confidence) / 2
    value, low, high = np.moveaxis(np.array(list(estimates.values())), 0, -1)
    matrix = np.array([[found[_key("covariance", one, other)] for one in names] for other in names])
    covariances = np.moveaxis(matrix, (0, 1), (-2, -1))
    errors = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    correlations = covariances / errors[..., None] / errors[..., None, :]
    is_known = np.isfinite(correlations).all(axis=(-2, -1))
    spreads, axes = np.linalg.eigh(np.where(is_known[..., None, None], correlations, 0))
    # It maps the unit ball onto the ellipsoid of one standard error.
    root = errors[..., None] * axes * np.sqrt(np.maximum(spreads, 0))[..., None, :]

    def change(step: Floats) -> Floats:
        return np.asarray(function(list(np.moveaxis(value + step, -1, 0))) - centre)

    centre = function(list(np.moveaxis(value, -1, 0)))
    steps = [1e-3 * errors * unit for unit in np.eye(len(names))]
    slopes = np.stack([change(step) - change(-step) for step in steps], axis=-1) / (2e-3 * errors)
    steepest = np.einsum("...ij,...i->...j", root, slopes)
    error = np.linalg.norm(steepest, axis=-1)

    # Where a mean's own interval is wider than Student's, as for a heavy tail, so is this one.
    student = -special.stdtrit(np.min([found[_key("count", name)] for name in names], axis=0) - 1, tail)
    radius = np.maximum(student, ((high - low) / 2 / errors).max(axis=-1))
    directions = [np.nan_to_num(steepest / error[..., None]), *np.eye(len(names))]
    reaches = [radius[..., None] * np.einsum("...ij,...j->...i", root, each) for each in directions]
    changes = np.array([change(share * reach) for reach in reaches for share in (-1, -0.5, 0.5, 1)])

    exceptions = [
        np.minimum(np.abs(slopes[..., one]), np.abs(slopes[..., other]))
        * found[_key("exception", names[one], names[other])]
        for one, other in itertools.combinations(range(len(names)), 2)
    ]
    unseen = -np.log(tail) * np.max(exceptions, axis=0)
    is_trusted = is_known & (np.abs(changes).max(axis=0) <= _MOST_CURVED * (radius * error + unseen))
    is_trusted &= error + unseen > 0
    ends = centre + changes.min(axis=0) - unseen, centre + changes.max(axis=0) + unseen
    return np.where(is_trusted, ends[0], np.nan), np.where(is_trusted, ends[1], np.nan)
