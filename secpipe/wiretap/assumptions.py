"""Checks, before any work, of what formulas and draws take for granted about each model of a sweep."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from math import prod

import numpy as np
from scipy import special

from secpipe.channels.fading import warn_of_mixing
from secpipe.core.blocks import Blocks
from secpipe.core.law_checks import described_point
from secpipe.core.plugin import Trait, declares, own_inputs, shown_name
from secpipe.core.setting import Setting
from secpipe.engine.request import Request
from secpipe.numerics.arrays import Floats
from secpipe.sampling.blocks import PointBlocks, over_run
from secpipe.sampling.draws import BATCH, Run
from secpipe.support.notices import gathering, warn
from secpipe.wiretap.case import Case
from secpipe.wiretap.method import Basis
from secpipe.wiretap.protocol import draw_model, draws_by_side
from secpipe.wiretap.quantities import LINK_INPUTS
from secpipe.wiretap.scenarios.base import clue_of

_MOST_MODELS = 300
_TESTED_BLOCKS = 2**22
_CELL_EDGES = (0.02, 0.1, 0.3, 0.6, 0.85, 0.97)
_FALSE_ALARM = 1e-8
_WORDS = {
    "estimate_bob": "Bob's estimate",
    "snr_bob": "Bob's SNR",
    "estimate_eve": "Eve's estimate",
    "snr_eve": "Eve's SNR",
}


def warn_of_assumptions(request: Request, case: Case, of_bob: Sequence[str]) -> None:
    """`of_bob` are the draws that the formulas take as independent of Eve's."""
    if "scenario" not in case.plugins:
        return
    _warn_of_mixing(request, case)
    is_tested = all(declares(side, Trait.TESTED) for side in (case.link, case.scenario))
    if case.method.basis is Basis.FORMULA and not (is_tested or clue_of(case.scenario).from_bob):
        # Formulas need no draws, so a draw that fails is an error only once something is simulated.
        try:
            with gathering(), np.errstate(all="ignore"):
                found = _dependence(request, case, of_bob)
        except Exception:
            return
        if found:
            advice = (
                "`samples` to learn the design from the draws"
                if "scheme" in case.plugins
                else "`blocks` to a metric, and use its simulated values"
            )
            warn(
                f"under the {shown_name(case.link)} and the {shown_name(case.scenario)}, {found}. "
                "Each law describes one side, so the formulas take the two as independent, and their values "
                f"are wrong. Give {advice}"
            )


def _warn_of_mixing(request: Request, case: Case) -> None:
    drawn = [case.fading] if request.simulates else []
    drawn += [case.method.fading] if case.method.is_learned else []
    if declares(case.link, Trait.MIXES_GAINS) and any(
        np.any(request.values[item.name] % 1) for item in case.link.parameters
    ):
        for fading in drawn:
            warn_of_mixing(fading.bob, f"the {shown_name(case.link)}", "Bob")


def _models(request: Request, case: Case, names: Iterable[str]) -> list[Setting]:
    """The points that differ in these inputs: all of them, or both corners and a random few."""
    grid = {name: values for name, values in request.grid.items() if values.dtype.kind != "U"}
    first = {name: values.flat[0] for name, values in grid.items()}
    # A search, or the stage itself, may go anywhere in a range, so each range is one more axis.
    ranges = {
        name: np.unique(np.quantile(values, np.linspace(0, 1, 5), method="nearest"))
        for name, values in request.inputs.tried.items()
    }
    ranges |= {} if "alpha" in request.values else {"alpha": np.array([0.3, 3, np.inf])}
    for number, (name, values) in enumerate(ranges.items()):
        grid[name], first[name] = (
            values.reshape(-1, *[1] * (len(request.sizes) + number)),
            values[values.size // 2],
        )
    varying = {name: grid[name] for name in names if name in grid}
    shape = np.broadcast_shapes((1,), *(values.shape for values in varying.values()))
    picks = np.arange(min(prod(shape), _MOST_MODELS))
    if prod(shape) > _MOST_MODELS:
        picks = np.append(
            [0, prod(shape) - 1],
            np.random.default_rng(0).choice(prod(shape), _MOST_MODELS - 2, replace=False),
        )
    return [
        case.setting.replace(
            **first | {name: np.broadcast_to(values, shape)[place] for name, values in varying.items()}
        )
        for place in zip(*np.unravel_index(picks, shape), strict=True)
    ]


def _shares_a_stream(case: Case, point: Setting) -> bool:
    """Whether Bob's and Eve's draws read some of the same random numbers. If not, they are independent."""

    def streams(draw: Callable[[Blocks], object], blocks: PointBlocks) -> set[tuple[int, ...]]:
        draw(blocks)
        return blocks.draws.streams_read

    bob, eve = (
        next(over_run(case.method.fading, point, Run(4), partial(streams, draw)))
        for _, draw in draws_by_side(case.scenario, point).values()
    )
    return bool(bob & eve)


def _are_dependent(first: Floats, second: Floats) -> bool:
    """Pearson's chi-squared test, on cells of quantiles so that it also sees dependence in the tails."""
    rows, columns = (
        np.searchsorted(np.quantile(each[:4096], _CELL_EDGES, method="lower"), each)
        for each in (first, second)
    )
    side = len(_CELL_EDGES) + 1
    seen = np.bincount(rows * side + columns, minlength=side**2).reshape(side, side)
    expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / first.size
    statistic = ((seen - expected) ** 2 / np.maximum(expected, 5)).sum()
    return bool(statistic > special.chdtri((side - 1) ** 2, _FALSE_ALARM))


def _dependence(request: Request, case: Case, of_bob: Sequence[str]) -> str:
    """In words, the first dependence between the two sides that the draws show, and where; or empty."""
    of_eve = ("snr_eve", "estimate_eve") if clue_of(case.scenario).from_eve else ("snr_eve",)
    own = [item.name for side in (case.link, case.scenario) for item in own_inputs(side)]
    if not of_bob or not any(_shares_a_stream(case, point) for point in _models(request, case, own)):
        return ""
    names = list(dict.fromkeys([*own, *LINK_INPUTS]))
    models = _models(request, case, names)
    run = Run(int(np.clip(_TESTED_BLOCKS // len(models), BATCH, 8 * BATCH)))
    for point in (point for point in models if point["alpha"] > 0):
        pieces = list(over_run(case.method.fading, point, run, partial(draw_model, case.scenario, point)))
        drawn = {
            name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in (*of_bob, *of_eve)
        }
        for bob, eve in itertools.product(of_bob, of_eve):
            if _are_dependent(drawn[bob], drawn[eve]):
                where = described_point(point, names, {}, np.ones(1, dtype=bool))
                return f"{_WORDS[bob]} and {_WORDS[eve]} depend on each other, as the draws at {where} show"
    return ""
