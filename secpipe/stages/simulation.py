"""What the stages that simulate share: running blocks in either way, and turning sums into outputs."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from secpipe.engine.case import Case, Results
from secpipe.model.blocks import Blocks
from secpipe.model.parameters import SAMPLING, Variable
from secpipe.model.registry import is_built_in
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.solvers.sampling import intervals
from secpipe.solvers.sampling.importance.latents import check_channels
from secpipe.solvers.sampling.importance.sampler import UNTILTED, surveyed, weighted_sums
from secpipe.solvers.sampling.means import Observed, Sums, has_poor_weights, mean_of, sums_of
from secpipe.solvers.sampling.protocol import draw_eve, draw_link
from secpipe.solvers.sampling.sums import plain_sums
from secpipe.support.errors import InputError, SecpipeWarning
from secpipe.support.tracebacks import blaming_plugins


def is_tilted(case: Case) -> bool:
    return case.setting.files.get(SAMPLING.name) == "importance"


@np.errstate(all="ignore")
def check_tilting(case: Case) -> None:
    """Refuses, before any job, a model whose draws cannot be tilted."""
    if not is_tilted(case):
        return
    check_channels(case.fading)
    point = case.setting.replace(blocks=1, seed=0, alpha=1.0)
    draws = (
        (case.link, lambda b: draw_link(point, b)),
        (case.scenario, lambda b: draw_eve(case.scenario, point, b)),
    )
    for plugin, draw in draws:
        try:
            with blaming_plugins():
                surveyed(case.fading, point, draw)
        except InputError as error:
            problem = f"the {plugin.shown_name()}: {error.problem}"
            raise (InputError(problem, error.key) if error.key == SAMPLING.name else error) from None


def added_up(
    case: Case, variables: Sequence[Variable], pieces: Iterable[tuple[int, Floats]]
) -> dict[str, Array]:
    totals = np.zeros((len(variables), int(np.prod(case.setting.shape))))
    for index, piece in pieces:
        totals[:, index] += piece
    return {
        v.name: row.reshape(case.setting.shape).astype(v.dtype)
        for v, row in zip(variables, totals, strict=True)
    }


def observed_sums(
    case: Case,
    points: Mapping[int, Setting],
    observe: Callable[[int, Blocks], Observed],
    part: int,
    parts: int,
) -> Iterator[tuple[int, Floats]]:
    if is_tilted(case):
        is_a_strangers = not (is_built_in(case.link) and is_built_in(case.scenario))
        return weighted_sums(case.fading, points, observe, part, parts, is_a_strangers)
    return plain_sums(
        case.fading,
        points,
        lambda index, blocks: sums_of(observe(index, blocks), np.ones(blocks.size)),
        part,
        parts,
    )


def named(name: str, estimate: Iterable[Floats]) -> dict[str, Array]:
    return dict(zip((f"sim_{name}", f"sim_{name}_low", f"sim_{name}_high"), estimate, strict=True))


def simulated_means(
    case: Case, names: Sequence[str], tallies: Results, formulas: Results
) -> dict[str, Array]:
    """The outputs from the sums of these means. `formulas` only tell if a missed event is worth a word."""
    setting, found, doubtful = case.setting, dict[str, Array](), {}
    worth = intervals.worth_of_blocks(case.fading.replay(setting), setting["blocks"])
    for name in names:
        sums = Sums(*(tallies[f"{name}_{field}"] for field in Sums._fields))
        found |= named(name, mean_of(sums, setting["confidence"], worth, UNTILTED if is_tilted(case) else 1))
        was_run = np.asarray(formulas.get("feasible", True))
        missed = was_run & (sums.size == 0) & (np.nan_to_num(formulas.get(name, 1.0), nan=1) > 0)
        if is_tilted(case) and (count := np.count_nonzero(has_poor_weights(sums) | missed)):
            doubtful[name] = int(count)
    if doubtful:
        where = ", ".join(f"{name} at {count:,} point{'s' * (count > 1)}" for name, count in doubtful.items())
        warnings.warn(
            f"importance sampling has poor weights, or never met the event, for {where}. The interval there "
            "is "
            "too wide to confirm anything. More blocks may help",
            SecpipeWarning,
            2,
        )
    return found
