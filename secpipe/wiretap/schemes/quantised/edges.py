"""Finds the interval edges of a quantised design, by damped Newton steps on a tridiagonal system.

The module `solver` defines an edge. `at` holds the index of the point that each row of edges belongs to.
"""

import numpy as np

from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.maxima import best_path
from secpipe.support.errors import SolverError
from secpipe.wiretap.schemes.quantised.grid_refinement import zoom
from secpipe.wiretap.schemes.quantised.solver import Interval, IntervalSolver

_MAX_STEPS = 2000
_MAX_TRIALS = 60
_LEAST_GAIN = 1e-13
_PATIENCE = 10
# Unused intervals are placed this far beyond the grid's start, where their probability is negligible.
_PARKED = 50


def upper_edges(edges: Floats) -> Floats:
    return np.hstack([edges[:, 1:], np.full((len(edges), 1), np.inf)])


def smooth_guess(count: int, solver: IntervalSolver, at: Indices) -> Floats:
    """The edges that are best for many intervals. Their density is sqrt(exp(-edge) d(rate)/d(edge))."""
    return solver.spread_edges((np.arange(count) + 0.5) / (count + 1), at)


def grid_guess(count: int, solver: IntervalSolver, at: Indices) -> Floats:
    """The globally best edges among those of a grid, by dynamic programming."""
    guesses = []
    for point in at:
        start = solver.grid_start[point]
        grid = np.append(start + solver.grid, np.inf)
        lower, upper = np.triu_indices(grid.size, 1)
        values = np.full((grid.size, grid.size), -np.inf)
        values[-1, -1] = 0
        found = solver.best(grid[lower], grid[upper], np.array([point]))
        values[lower, upper] = found.value * np.exp(start - grid[lower])
        guesses.append(np.minimum(grid[best_path(values, count)], start + _PARKED + np.arange(count)))
    return np.array(guesses)


def _derivatives(
    edges: Floats, at_edges: Interval, weights: Floats, solver: IntervalSolver, at: Indices
) -> Floats:
    """The gradient, then the diagonal and the off-diagonal of minus the Hessian."""
    upper = upper_edges(edges)
    nudge = np.maximum(solver.nudge * np.minimum(np.minimum(upper - edges, edges), 1), 1e-10 * edges)
    nudged = solver.best(
        np.stack([edges - nudge, edges]), np.stack([upper, upper + nudge]), at, at_edges.hint
    )
    gradient = weights * at_edges.lower_slope
    gradient[:, 1:] += (weights * at_edges.upper_slope)[:, :-1]
    diagonal = weights * (np.exp(nudge) * nudged.lower_slope[0] - at_edges.lower_slope) / nudge
    diagonal[:, 1:] += (weights * (at_edges.upper_slope - nudged.upper_slope[1]) / nudge)[:, :-1]
    return np.stack([gradient, diagonal, weights * (at_edges.lower_slope - nudged.lower_slope[1]) / nudge])


def _damped_step(derivatives: Floats, stiffness: Floats) -> Floats:
    """Newton's step, with each gap's change damped by `stiffness`; NaN if the model is not concave."""
    step, pivot, coupling = derivatives.copy()
    pivot += stiffness
    pivot[:, :-1] += stiffness[:, 1:]
    coupling[:, :-1] -= stiffness[:, 1:]
    for i in range(1, step.shape[1]):
        factor = coupling[:, i - 1] / pivot[:, i - 1]
        pivot[:, i] -= factor * coupling[:, i - 1]
        step[:, i] -= factor * step[:, i - 1]
    step[:, -1] /= pivot[:, -1]
    for i in reversed(range(step.shape[1] - 1)):
        step[:, i] = (step[:, i] - coupling[:, i] * step[:, i + 1]) / pivot[:, i]
    return np.where((pivot > 0).all(axis=1, keepdims=True), step, np.nan)


def best_edges(guess: Floats, solver: IntervalSolver, at: Indices) -> tuple[Floats, Interval]:
    """Climbs from `guess` to a local maximum of throughput. Returns the lower edges and their intervals."""
    edges, count = guess.copy(), guess.shape[1]
    recent_gain, stalled = np.zeros(len(edges)), np.zeros(len(edges), dtype=bool)
    origin, floor = edges[:, :1].copy(), solver.floor[at, None]
    intervals = np.stack(solver.best(edges, upper_edges(edges), at[:, None]))
    damping = np.full(len(edges), 0.01 / count**2)

    def climb(active: Indices) -> Indices:
        """Takes one step at each active point, and returns the points that moved."""
        now, owners = edges[active], at[active, None]
        at_edges, weights = Interval(*intervals[:, active]), np.exp(origin[active] - now)
        total = (weights * at_edges.value).sum(axis=1)
        derivatives = _derivatives(now, at_edges, weights, solver, owners)
        gaps = np.diff(now, prepend=floor[active])
        springs = weights * np.abs(at_edges.value) / gaps**2
        # The least damping, which keeps an interval from shrinking to zero width.
        stops = 1e-11 * total[:, None] / gaps**2
        moved, first_gain = np.zeros(active.size, dtype=bool), np.full(active.size, np.nan)
        trying = np.arange(active.size)
        for _ in range(_MAX_TRIALS):
            step = _damped_step(derivatives[:, trying], (damping[active, None] * springs + stops)[trying])
            gain = (derivatives[0, trying] * step).sum(axis=1) / total[trying]
            first_gain[trying] = np.fmax(first_gain[trying], gain)
            growth = np.diff(step, prepend=0) / gaps[trying]
            modest = ((growth > -0.7) & (growth < 3)).all(axis=1) & (gain > _LEAST_GAIN)
            tried, trial = trying[modest], (now[trying] + step)[modest]
            found = Interval(*intervals[:, :0])
            if tried.size:
                found = solver.best(trial, upper_edges(trial), owners[tried], at_edges.hint[tried])
            reached = (np.exp(origin[active[tried]] - trial) * found.value).sum(axis=1)
            better = reached / total[tried] - 1 > 0.1 * gain[modest]
            edges[active[tried[better]]], moved[tried[better]] = trial[better], True
            intervals[:, active[tried[better]]] = np.stack(found)[:, better]
            recent_gain[active[tried[better]]] += gain[modest][better]
            trying = trying[~moved[trying] & ~(gain <= _LEAST_GAIN)]
            if not trying.size:
                break
            damping[active[trying]] *= 5
        stalled[active] = ~(moved | (first_gain <= 1e-9))
        if solver.is_smooth and stalled.any():
            raise SolverError("the search for the edges of a quantised design stalled")
        damping[active] = np.maximum(damping[active] / 8, 1e-12)
        return active[moved]

    active = np.arange(len(edges))
    for steps in range(1, _MAX_STEPS):
        active = climb(active)
        # Stop the points that gained almost nothing lately, as when an interval slowly closes or drifts.
        if steps % _PATIENCE == 0:
            active, recent_gain[:] = active[recent_gain[active] > 1e-9], 0
        if not active.size:
            if (rough := np.flatnonzero(stalled | solver.has_steps[at])).size:
                edges[rough] = zoom(edges[rough], solver, at[rough])
                intervals[:, rough] = solver.best(edges[rough], upper_edges(edges[rough]), at[rough, None])
            return edges, Interval(*intervals)
    raise SolverError("the search for the edges of a quantised design did not converge")
