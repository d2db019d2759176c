"""Conditional quantiles of a rate, given the cell (bin) of an estimate, by isotonic regression."""

import numpy as np

from secpipe.numerics.arrays import Floats, Indices

# Adjacent cells are pooled into "stretches", each with about this many blocks beyond the wanted quantile.
_EVENTS = 12


class ByCell:
    """Blocks sorted by their cell, for quantiles within each stretch of cells."""

    def __init__(self, cells: Indices, count: int) -> None:
        self._order = np.argsort(cells.astype(np.int16), kind="stable")
        self.counts = np.bincount(cells, minlength=count)
        self._starts = np.append(0, self.counts.cumsum())

    def _stretches(self, fewest: float) -> Indices:
        """Cuts stretches of at least `fewest` blocks from the top. Returns their first cells and the end."""
        cuts = [self.counts.size]
        while (cut := int(np.searchsorted(self._starts, self._starts[cuts[-1]] - fewest, "right")) - 1) > 0:
            if self._starts[cut] < fewest:
                break
            cuts.append(cut)
        return np.array([0, *reversed(cuts)])

    def lower_quantiles(self, values: Floats, chances: Floats) -> tuple[Floats, Floats, Floats, Indices]:
        """Each stretch's empirical quantiles of `values`, at the probabilities `chances` (largest first).

        Returns the quantiles, their expected coverage, each stretch's size, and each cell's stretch.
        """
        cuts = self._stretches(_EVENTS / max(min(chances[0], 0.5), 1e-300))
        ordered, bounds = values[self._order], self._starts[cuts]
        sizes = np.diff(bounds)
        # On average, k / (n + 1) of the law lies below the k-th smallest of n.
        ranks = np.clip((chances[:, None] * (sizes + 1)).astype(np.intp), 1, sizes)
        for start, stop in zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
            ordered[start:stop].sort()
        return (
            ordered[bounds[:-1] + ranks - 1],
            ranks / (sizes + 1),
            sizes + 0.0,
            np.repeat(np.arange(sizes.size), np.diff(cuts)),
        )

    def redundancy(self, bits: Floats, epsilon: float) -> Floats:
        """Each cell's 1 - epsilon quantile of `bits`, by an increasing, decreasing or constant fit."""
        if epsilon >= 1:
            return np.zeros(self.counts.size)
        found, _, sizes, stretch = self.lower_quantiles(-bits, np.array([epsilon]))
        highs = -found[0]
        fits = [monotone(highs, sizes, rising) for rising in (True, False)]
        errors = [
            np.average((highs - fit) ** 2, weights=sizes) for fit in (*fits, np.average(highs, weights=sizes))
        ]
        # Use a constant unless the isotonic fit gains more than it would on noise (ln n degrees of freedom).
        if errors[2] * (1 - 3 * np.log(highs.size + 1) / highs.size) <= min(errors[:2]) and highs.size > 8:
            return np.full(self.counts.size, np.quantile(bits, 1 - epsilon, method="higher"))
        fit: Floats = fits[int(errors[1] < errors[0])][stretch]
        return fit


def monotone(values: Floats, weights: Floats, rising: bool) -> Floats:
    # Imported here, since it adds half a second to the start of every job.
    from scipy.optimize import isotonic_regression

    fit: Floats = isotonic_regression(values, weights=weights, increasing=rising).x
    return fit
