"""Global maxima of many functions of one variable: a scan, then Brent's method on every peak."""

from collections.abc import Callable

import numpy as np

from secpipe.numerics.arrays import Floats, Indices
from secpipe.support.errors import SolverError

Objective = Callable[[Floats, Indices], Floats]
"""Takes trial values and, for each, the index of its point. It may return -inf."""

_GOLDEN = (3 - 5**0.5) / 2
_MAX_STEPS = 200
SCAN_BATCH = 16384
RIPPLE = 1e-9
_PARABOLA = 2e-4
COARSE = _PARABOLA / 8
"""How far Brent's method goes, where `polished` finishes."""


def scan(objective: Objective, grid: Floats) -> Floats:
    """The objective on `grid`, which has a row of trial values for each point."""
    trials, owners = grid.ravel(), np.repeat(np.arange(len(grid)), grid.shape[1])
    values = np.empty(trials.size)
    for start in range(0, trials.size, SCAN_BATCH):
        batch = slice(start, start + SCAN_BATCH)
        values[batch] = objective(trials[batch], owners[batch])
    refuse_nan(values)
    return values.reshape(grid.shape)


def refuse_nan(values: Floats) -> None:
    if np.isnan(values).any():
        raise SolverError("a search for a maximum met a value that is not a number")


def best_path(values: Floats, count: int) -> list[int]:
    """The lower edges of `count` adjoining intervals up to the last edge, by dynamic programming.

    They have the greatest total of `values[lower, upper]`.
    """
    onward, choices = values[:, -1], []
    for _ in range(count - 1):
        choices.append((values + onward).argmax(axis=1))
        onward = (values + onward).max(axis=1)
    path = [int(onward.argmax())]
    for choice in reversed(choices):
        path.append(int(choice[path[-1]]))
    return path


def scanned_shares(samples: int, probe: float = 1e-6) -> Floats:
    """A probe just inside each end reveals a peak that lies within the first or last step."""
    return np.concatenate([[0, probe], np.linspace(0, 1, samples)[1:-1], [1 - probe, 1]])


def maximise(
    objective: Objective, low: Floats, high: Floats, samples: int, tolerance: float = 1e-8
) -> tuple[Floats, Floats]:
    """Where in `[low, high]` each point's objective is greatest, and its value there.

    The objective should be a logarithm: peaks that rise less than 1e-9 are taken for rounding.
    """
    shares = scanned_shares(samples)
    grid = low[:, None] * (1 - shares) + high[:, None] * shares
    values = scan(objective, grid)
    points, best = np.arange(len(grid)), values.argmax(axis=1)
    place, height = grid[points, best], values[points, best]

    left, middle, right = values[:, :-2], values[:, 1:-1], values[:, 2:]
    is_peak = (middle > left) & (middle >= right) & (middle - np.minimum(left, right) > RIPPLE)
    owner, column = np.nonzero(is_peak)
    triple = (owner, column + np.arange(3)[:, None])
    peak_place, peak_height = brent(objective, owner, grid[triple], values[triple], tolerance)
    np.maximum.at(height, owner, peak_height)
    wins = peak_height == height[owner]
    place[owner[wins]] = peak_place[wins]
    return place, height


def maximise_finely(objective: Objective, low: Floats, high: Floats, samples: int) -> tuple[Floats, Floats]:
    """As `maximise`, in fewer steps and with a smooth peak's place to 1e-8."""
    return polished(objective, *maximise(objective, low, high, samples, COARSE), low, high)


def polished(
    objective: Objective, place: Floats, height: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Finishes by a parabola: comparing values locates a peak only to the root of their rounding error."""
    at = np.flatnonzero((place > low) & (place < high) & np.isfinite(height))
    if not at.size:
        return place, height
    step = np.minimum(_PARABOLA, np.minimum(place - low, high - place)[at])
    offsets = step[:, None] * [-1, 1, 0.5]
    left, right, between = (
        scan(lambda z, row: objective(z, at[row]), place[at, None] + offsets).T - height[at]
    )
    slope, bend = (right - left) / 2, -(left + right)
    # A fourth value tests the fit. At a kink or a jump it misses, and Brent's method continues instead.
    miss = between - (slope / 2 - bend / 8)
    off = np.abs(miss)
    smooth = (off < 1e-3 * bend) & (np.abs(slope) < bend) & (off < 1e-10 + 1e-12 * np.abs(height[at]))
    # On a smooth peak the miss measures the cubic term, which biases the central-difference slope.
    slope += 8 / 3 * miss
    rough = np.flatnonzero(~smooth & (left <= 0) & (right <= 0))
    triple = place[at[rough]] + step[rough] * np.array([-1, 0, 1])[:, None]
    values = height[at[rough]] + np.stack([left, np.zeros_like(left), right])[:, rough]
    place[at[rough]], height[at[rough]] = brent(objective, at[rough], triple, values, 1e-10)
    place[at[smooth]] += (step * slope / bend)[smooth]
    height[at[smooth]] += (slope**2 / (2 * bend))[smooth]
    return place, height


def brent(
    objective: Objective, owner: Indices, triple: Floats, values: Floats, tolerance: float, slack: float = 0
) -> tuple[Floats, Floats]:
    """Brent's method on each peak, given a bracket of three places of which the middle one is highest.

    With `slack`, it stops once a narrow bracket gives the height to that relative accuracy.
    """
    place, height = triple[1].copy(), values[1].copy()
    active = np.arange(owner.size)
    width = triple[2] - triple[0]
    state = np.stack([triple[0], triple[2], *triple, *values, width, width])
    for _ in range(_MAX_STEPS):
        going = state[1] - state[0] > 4 * tolerance
        if slack:
            is_unsure = state[6] - np.minimum(state[5], state[7]) > slack * np.abs(state[6])
            going &= is_unsure | (state[1] - state[0] > _PARABOLA)
        active, state = active[going], state[:, going]
        if not active.size:
            return place, height
        # x is the best place so far, w and v the runners-up, and [low, high] holds the peak.
        low, high, w, x, v, fw, fx, fv, last_step, earlier_step = state
        r, q = (x - w) * (fx - fv), (x - v) * (fx - fw)
        vertex = ((x - v) * q - (x - w) * r) / (2 * (r - q))
        wider_side = np.where(high - x > x - low, high - x, low - x)
        trusted = (np.abs(vertex) < np.abs(earlier_step) / 2) & (x + vertex > low) & (x + vertex < high)
        step = np.where(trusted, vertex, _GOLDEN * wider_side)
        step = np.where(np.abs(step) < tolerance, np.copysign(tolerance, wider_side), step)
        u = x + step
        fu = objective(u, owner[active])
        refuse_nan(fu)
        best, second = fu > fx, fu >= fw
        third = ~second & (fu >= fv)
        new_end, moves_low = np.where(best, x, u), best == (u > x)
        state = np.stack(
            [
                np.where(moves_low, new_end, low),
                np.where(moves_low, high, new_end),
                np.where(best, x, np.where(second, u, w)),
                np.where(best, u, x),
                np.where(second, w, np.where(third, u, v)),
                np.where(best, fx, np.where(second, fu, fw)),
                np.where(best, fu, fx),
                np.where(second, fw, np.where(third, fu, fv)),
                step,
                np.where(trusted, last_step, wider_side),
            ]
        )
        place[active], height[active] = state[3], state[6]
    raise SolverError("a search for a maximum did not converge")
