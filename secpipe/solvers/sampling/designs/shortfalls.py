"""Telling the user where the samples, or a trace, cannot support a design."""

import warnings
from collections.abc import Sequence

import numpy as np

from secpipe.model.parameters import SAMPLES
from secpipe.model.traces.replay import Replay
from secpipe.solvers.sampling.designs.certification import Certified, Outcome, Undecided
from secpipe.support.errors import SecpipeWarning


def _advice(needed: Sequence[float], unit: str) -> str:
    if np.isnan(needed).all():
        return "The draws show no blocks to send, so it would transmit very rarely"
    if (most := np.nanmax(needed)) == np.inf:
        return f"No number of {unit} can certify a limit of 0"
    digit = 10 ** np.floor(np.log10(most))
    rounded = np.ceil(most / digit) * digit
    beyond = f", and the limit is {SAMPLES.high:,.0f}: loosen epsilon or delta" * bool(rounded > SAMPLES.high)
    return f"It needs about {rounded:,.0f} {unit}{beyond}"


def _too_few(needed: Sequence[float], replay: Replay | None, is_plain_fit: bool) -> str:
    problem = (
        f"too few samples to certify a design at {len(needed):,} point{'s' * (len(needed) > 1)}, so none is "
        "given there, though one may exist"
    )
    if not replay or is_plain_fit:
        return f"{problem}. {_advice(needed, 'rows' if replay else 'samples')}"
    draws = replay.independent_draws(replay.size)
    return (
        f"{replay.recording.name} is too short to promise anything. The {replay.size:,} rows to learn from "
        f"are worth about {draws:,.0f} independent ones: {problem}. {_advice(needed, 'such rows')}"
        + ". trace_fit=plain gives a design without a promise"
        * (draws < replay.size)
    )


def warn_of_shortfalls(outcomes: Sequence[Outcome], replay: Replay | None, is_plain_fit: bool) -> None:
    if needed := [outcome.samples_needed for outcome in outcomes if isinstance(outcome, Undecided)]:
        warnings.warn(_too_few(needed, replay, is_plain_fit), SecpipeWarning, 2)
    if replay and (is_plain_fit or not replay.is_steady) and any(isinstance(o, Certified) for o in outcomes):
        cause = "a plain fit promises nothing"
        cause = cause if is_plain_fit else f"{replay.recording.name} is too unsteady to promise anything"
        warnings.warn(
            f"{cause}. The design fits the rows that it was learned from, and may break its limits on later "
            "ones, so p_so_high and p_co_high are 1",
            SecpipeWarning,
            2,
        )
