"""Warnings for the points where the samples, or a trace, cannot support a design."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from secpipe.core.parameters import SAMPLES
from secpipe.support.notices import warn
from secpipe.traces.replay import Replay
from secpipe.wiretap.learned.certification import Certified, Outcome


def _advice(needed: float, unit: str) -> str:
    if np.isnan(needed):
        return "The draws show no blocks to send, so it would transmit very rarely"
    if needed == np.inf:
        return f"No number of {unit} can certify a limit of 0"
    beyond = ""
    if needed > SAMPLES.high:
        beyond = f", and the limit is {SAMPLES.high:,.0f}: loosen epsilon or delta"
    return f"It needs about {{amount}} {unit}{beyond}"


def _too_few(needed: float, replay: Replay | None, is_plain_fit: bool) -> str:
    problem = "too few samples to certify a design at {points}, so none is given there, though one may exist"
    if not replay or is_plain_fit:
        return f"{problem}. {_advice(needed, 'rows' if replay else 'samples')}"
    draws = replay.independent_draws(replay.size)
    instead = ". trace_fit=plain gives a design without a promise" if draws < replay.size else ""
    return (
        f"{replay.recording.name} is too short to promise anything. The {replay.size:,} rows to learn from "
        f"are worth about {draws:,.0f} independent ones: {problem}. {_advice(needed, 'such rows')}{instead}"
    )


def _rounded_up(count: float) -> float:
    """Rounds `count` up to one significant digit."""
    digit = 10 ** np.floor(np.log10(count))
    return float(np.ceil(count / digit) * digit if np.isfinite(count) else count)


def warn_of_shortfalls(
    outcomes: Sequence[Outcome],
    needs: Mapping[int, float],
    shape: tuple[int, ...],
    replay: Replay | None,
    is_plain_fit: bool,
) -> None:
    """Warns of undecided or unguaranteed designs. `needs` maps a point's flat index to the samples needed."""
    undecided = defaultdict(list)
    for index, needed in zip(needs, map(_rounded_up, needs.values()), strict=True):
        undecided[_too_few(needed, replay, is_plain_fit)].append((index, needed))
    for template, found in undecided.items():
        where = np.isin(np.arange(len(outcomes)), [index for index, _ in found]).reshape(shape)
        warn(template, where, max((needed for _, needed in found if np.isfinite(needed)), default=0))
    if replay and (is_plain_fit or not replay.is_steady) and any(isinstance(o, Certified) for o in outcomes):
        state = "doubtful" if replay.recording.flawed else "unsteady"
        cause = "a plain fit promises nothing"
        cause = cause if is_plain_fit else f"{replay.recording.name} is too {state} to promise anything"
        warn(
            f"{cause}. The design fits the rows that it was learned from, and may break its limits on later "
            "ones, so p_so_high and p_co_high are 1"
        )
