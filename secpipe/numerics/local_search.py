"""Local maxima of many functions of a few variables, without derivatives."""

import itertools

import numpy as np

from secpipe.numerics.arrays import Floats
from secpipe.numerics.maxima import Objective, refuse_nan
from secpipe.support.errors import SolverError

_MAX_STEPS, _FEW_STEPS = 400, 12
_TRUST = 6.0
_LENGTHS = np.array([1.0, 0.3])[:, None, None]


def _model_step(
    values: Floats, height: Floats, pairs: list[tuple[int, int]], count: int
) -> tuple[Floats, Floats]:
    """The trust-region step to the peak of the quadratic fitted to the stencil, and its predicted gain."""
    ahead, behind = np.split(values - height, 2)
    bend = np.where(np.isfinite(values).all(axis=0), ahead + behind, 0)
    slope = np.where(np.isfinite(values).all(axis=0), (ahead - behind) / 2, 0)[:count].T
    hessian = np.zeros((height.size, count, count))
    hessian[:, range(count), range(count)] = bend[:count].T
    for mixed, (i, j) in zip(bend[count:], pairs, strict=True):
        hessian[:, i, j] = hessian[:, j, i] = (mixed - bend[i] - bend[j]) / 2
    curvatures, axes = np.linalg.eigh(hessian)
    along = np.einsum("pij,pi->pj", axes, slope)
    moves = np.clip(along / np.maximum(np.abs(curvatures), 1e-300), -_TRUST, _TRUST)
    return np.einsum("pij,pj->pi", axes, moves), (moves * along).sum(axis=1)


def climb(
    objective: Objective, start: Floats, scale: Floats, tolerance: float = 1e-7, enough: float | None = None
) -> tuple[Floats, Floats]:
    """The local maximum's place and value, from `start` (points, variables), with first steps of `scale`.

    Each round tries a stencil and the peak of the quadratic through it, so a smooth peak takes few rounds,
    and a kink or a cliff is still climbed. The objective should be a logarithm, and may be -inf. A point
    stops when its steps have shrunk by `tolerance`, or once it is higher than `enough`. A search that
    only needs `enough` gives up after a few rounds.
    """
    count = start.shape[1]
    unit, pairs = np.eye(count), list(itertools.combinations(range(count), 2))
    forward = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
    stencil = np.vstack([forward, -forward])[:, None]
    place, active = start.copy(), np.arange(len(start))
    height, size = objective(place, active), np.ones(len(start))

    def heights(moves: Floats) -> Floats:
        trials = place[active] + moves * (scale[active] * size[active, None])
        values = objective(trials.reshape(-1, count), np.tile(active, len(moves)))
        refuse_nan(values)
        return values.reshape(len(moves), -1)

    for rounds in range(_MAX_STEPS):
        active = active[
            np.isfinite(height[active]) & (height[active] <= (np.inf if enough is None else enough))
        ]
        if not active.size or (enough is not None and rounds == _FEW_STEPS):
            return place, height
        around = heights(stencil)
        step, promise = _model_step(around, height[active], pairs, count)
        moves = np.concatenate([np.broadcast_to(stencil, (len(stencil), *step.shape)), _LENGTHS * step])
        values = np.vstack([around, heights(_LENGTHS * step)])
        best = values.argmax(axis=0), np.arange(active.size)
        rise = values[best] - height[active]
        noise = 1e-12 * (1 + np.abs(height[active]))
        better = rise > noise
        place[active] += np.where(better[:, None], moves[best] * scale[active] * size[active, None], 0)
        height[active] = np.where(better, values[best], height[active])
        settled = ~better & (promise < 10 * noise) & (size[active] < 3e-3) & np.isfinite(around).all(axis=0)
        size[active] = np.minimum(
            size[active] * np.where(better, np.clip(np.abs(moves[best]).max(axis=1), 0.1, 2), 0.1), 4
        )
        active = active[~settled & (size[active] > tolerance)]
    raise SolverError("a search for a maximum did not converge")
