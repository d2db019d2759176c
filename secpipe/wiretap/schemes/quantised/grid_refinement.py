"""Refines edges by dynamic programming on ever finer grids. It needs no slopes, so kinks do not stop it."""

import numpy as np

from secpipe.numerics.arrays import Floats, Indices
from secpipe.wiretap.schemes.quantised.solver import IntervalSolver

_MOVES = np.array([0, -1, 1, -2, 2])
_FIRST_SHARE, _LAST_SHARE = 0.2, 1e-6
_MOST_ROUNDS = 60


def _best_moves(trials: Floats, solver: IntervalSolver, at: Indices) -> Indices:
    """The index of each edge's best move. `trials` has shape (points, edges, moves)."""
    points, count, _ = trials.shape
    upper = np.concatenate([trials[:, 1:], np.full_like(trials[:, :1], np.inf)], axis=1)
    values = solver.best(trials[..., None], upper[:, :, None], at[:, None, None, None]).value
    values = values * np.exp(trials[:, :1, :1] - trials)[..., None]
    onward, choices = np.zeros((points, _MOVES.size)), []
    for edge in reversed(range(count)):
        totals = values[:, edge] + onward[:, None]
        onward = totals.max(axis=2)
        choices.append(totals.argmax(axis=2))
    path = [onward.argmax(axis=1)]
    for choice in choices[:0:-1]:
        path.append(choice[np.arange(points), path[-1]])
    return np.column_stack(path)


def zoom(edges: Floats, solver: IntervalSolver, at: Indices) -> Floats:
    edges, share, rows = edges.copy(), np.full(len(edges), _FIRST_SHARE), np.arange(len(edges))
    for _ in range(_MOST_ROUNDS):
        # Steps are a share of the narrower gap beside each edge, so no two trials cross.
        gaps = np.diff(edges[rows], prepend=solver.floor[at[rows], None], append=np.inf)
        steps = share[rows, None] * np.minimum(gaps[:, :-1], gaps[:, 1:])
        moves = _MOVES[_best_moves(edges[rows, :, None] + steps[..., None] * _MOVES, solver, at[rows])]
        edges[rows] += steps * moves
        share[rows] /= np.where(np.abs(moves).max(axis=1) == _MOVES.max(), 1.5, 4)
        if not (rows := rows[share[rows] > _LAST_SHARE]).size:
            break
    return edges
