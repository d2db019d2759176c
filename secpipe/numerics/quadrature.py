"""Adaptive Clenshaw-Curtis quadrature of many integrals at once.

The rule samples the ends of each panel, so a step or a kink cannot hide between a node and an edge.
"""

from collections.abc import Callable

import numpy as np

from secpipe.numerics.arrays import EPS, Floats, Indices
from secpipe.support.errors import SolverError

Integrand = Callable[[Floats, Indices], Floats]
"""Takes nodes (panels, nodes) and their points' indices (panels, 1); gives (components, panels, nodes)."""

_ORDER = 32
_PANEL_BATCH = 384
_MAX_DEPTH = 120
_MAX_PANELS = 4096

_ANGLES = np.pi * np.arange(_ORDER + 1) / _ORDER
_NODES = np.sin(_ANGLES / 2) ** 2


def _chebyshev_rows(degrees: Indices) -> Floats:
    """Rows that turn values at the nodes into the Chebyshev coefficients of these degrees."""
    rows: Floats = np.cos(degrees[:, None] * _ANGLES) * 2 / _ORDER
    rows[:, [0, -1]] /= 2
    rows[degrees % _ORDER == 0] /= 2
    return rows


_EVEN = np.arange(0, _ORDER + 1, 2)
_WEIGHTS = (_chebyshev_rows(_EVEN) / (1 - _EVEN[:, None] ** 2)).sum(axis=0)
_LAST_COEFFICIENTS = _chebyshev_rows(np.arange(_ORDER - 2, _ORDER + 1))


def _slope_matrix() -> Floats:
    signs = (-1.0) ** np.arange(_ORDER + 1) * np.where(np.arange(_ORDER + 1) % _ORDER == 0, 2, 1)
    matrix: Floats = np.outer(signs, 1 / signs) / (_NODES[:, None] - _NODES + np.eye(_ORDER + 1))
    values: Floats = matrix - np.diag(matrix.sum(axis=1))
    return values


_SLOPES = _slope_matrix()


def slopes_at_nodes(values: Floats, nodes: Floats) -> Floats:
    """Inside an integrand: the derivative of the polynomial through each panel's `values`."""
    slopes: Floats = np.einsum("pn,mn->pm", values - values[:, :1], _SLOPES)
    return slopes / (nodes[:, -1:] - nodes[:, :1])


def _panel_sums(integrand: Integrand, low: Floats, high: Floats, owner: Indices) -> tuple[Floats, Floats]:
    """Each panel's integrals and errors. The error uses three coefficients, as one may vanish by chance."""
    sums, errors = [], []
    for start in range(0, low.size, _PANEL_BATCH):
        batch = slice(start, start + _PANEL_BATCH)
        nodes = low[batch, None] * (1 - _NODES) + high[batch, None] * _NODES
        values = integrand(nodes, owner[batch, None])
        # Not matrix products: BLAS would round a row differently according to its neighbours.
        sums.append((values * _WEIGHTS).sum(axis=-1))
        tail = sum(np.abs(np.einsum("cpn,n->cp", values, row)) for row in _LAST_COEFFICIENTS)
        # Subdividing cannot reduce the error from rounding the nodes, so that part is not counted.
        rounding = 4 * EPS * np.abs(high[batch] * (values[..., -1] - values[..., 0]))
        errors.append(tail * (high - low)[batch] - rounding)
    return np.hstack(sums) * (high - low), np.hstack(errors)


def _stieltjes_sums(integrand: Integrand, low: Floats, high: Floats, owner: Indices) -> tuple[Floats, Floats]:
    """As `_panel_sums`, for the integrals of all but the last component with respect to the last.

    Integration by parts bounds the error by each function's misfit times the other's change, so jumps and
    noise do no harm.
    """
    sums, errors = [], []
    for start in range(0, low.size, _PANEL_BATCH):
        batch = slice(start, start + _PANEL_BATCH)
        values = integrand(low[batch, None] * (1 - _NODES) + high[batch, None] * _NODES, owner[batch, None])
        weights = slopes_at_nodes(values[-1], _NODES[None]) * _WEIGHTS
        sums.append((values[:-1] * weights).sum(axis=-1))
        rises = values - values[..., :1]
        misfit = sum(np.abs(np.einsum("cpn,n->cp", rises, row)) for row in _LAST_COEFFICIENTS)
        misfit = np.maximum(misfit - 8 * EPS * np.abs(values).max(axis=-1), 0)
        change = np.ptp(values, axis=-1)
        errors.append(misfit[:-1] * change[-1] + misfit[-1] * change[:-1])
    return np.hstack(sums), np.hstack(errors)


def integrate(
    integrand: Integrand,
    edges: Floats,
    tolerance: Floats,
    known: Floats | float = 0.0,
    floor: Floats | float = 0.0,
    *,
    stieltjes: bool = False,
) -> Floats:
    """Integrals, as (components, points), over each point's row of `edges`, added to `known`.

    A panel is halved until its last Chebyshev coefficients are within the component's
    relative `tolerance`. A component whose tolerance is inf is carried along unchecked. `tolerance`
    may have a column for each point, and an error below a point's `floor` is always accepted. With
    `stieltjes`, the integrand has one more component, which the others are integrated with respect to.
    """
    count = len(edges)
    total = np.zeros((len(tolerance), count)) + known
    tolerance = np.broadcast_to(tolerance.reshape(len(tolerance), -1), total.shape)
    owner = np.repeat(np.arange(count), edges.shape[1] - 1)
    low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    used = high > low
    low, high, owner = low[used], high[used], owner[used]

    def by_point(sums: Floats, owners: Indices) -> Floats:
        return np.stack([np.bincount(owners, row, count) for row in sums])

    for _ in range(_MAX_DEPTH):
        if not owner.size:
            return total
        panels = np.bincount(owner, minlength=count)
        if panels.max() > _MAX_PANELS:
            break
        sums, errors = (_stieltjes_sums if stieltjes else _panel_sums)(integrand, low, high, owner)
        if not np.isfinite(sums).all():
            raise SolverError("an integrand is not finite")
        # A growing number of panels means that the noise exceeds `floor`, so the floor is raised with it.
        noise = floor * np.maximum(panels / 16, 1) ** 2
        # Where both are steep, an unresolved panel's sum can be far above the whole, so it sets no scale.
        trusted = np.where(errors > np.abs(sums), 0, sums) if stieltjes else sums
        allowed = (tolerance * (np.abs(total + by_point(trusted, owner)) + 1e-300) + noise)[:, owner]
        split = (errors > allowed).any(axis=0) & (high - low > 8 * EPS * np.abs(high))
        total += by_point(sums[:, ~split], owner[~split])
        low, high, owner = low[split], high[split], np.tile(owner[split], 2)
        middle = (low + high) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    raise SolverError("an integral did not converge")
