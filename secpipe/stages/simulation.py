"""What the stages that simulate share: running blocks in either way, and turning sums into outputs."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from secpipe.engine.case import Case
from secpipe.engine.variables import Results
from secpipe.model.blocks import Blocks
from secpipe.model.parameters import BLOCKS, CONFIDENCE, SAMPLING, SEED, Variable, simulated
from secpipe.model.plugin import Trait, declares
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.solvers.sampling.importance.latents import check_channels
from secpipe.solvers.sampling.importance.sampler import UNTILTED, surveyed, weighted_sums
from secpipe.solvers.sampling.intervals import Estimate
from secpipe.solvers.sampling.means import Observed, Sums, has_poor_weights, mean_of, sums_of
from secpipe.solvers.sampling.protocol import draws_by_side
from secpipe.solvers.sampling.sums import plain_sums
from secpipe.solvers.schemes.base import Design
from secpipe.support.errors import InputError
from secpipe.support.notices import warn
from secpipe.support.tracebacks import naming_plugin_lines


def design_of(case: Case) -> Design:
    """The case's design, solved once for all points that differ only in how they are simulated."""
    unread = {BLOCKS.name, SEED.name, CONFIDENCE.name, *(item.name for item in case.fading.own_inputs())}
    readers = (case.scheme, case.scenario, case.link, case.method.fading)
    unread -= {item.name for reader in readers for item in reader.own_inputs()}
    unread -= {SEED.name, CONFIDENCE.name} if case.method.is_learned else set()
    return case.scheme.design(case.scenario, case.setting.without(*unread))


def seconds_simulating(case: Case, per_block: float) -> float:
    """`per_block` is the cost of plain sampling."""
    options = case.setting.options
    if not options.sampling:
        return 0
    seconds = per_block * float(case.setting["blocks"].item())
    return 0.05 + 3 * seconds if options.uses_importance else 1e-4 + seconds


@np.errstate(all="ignore")
def check_importance(case: Case) -> None:
    """Refuses, before any job, a model whose draws importance sampling cannot tilt."""
    if not case.setting.options.uses_importance:
        return
    check_channels(case.fading)
    point = case.setting.replace(alpha=1.0)
    for plugin, draw in draws_by_side(case.scenario, point).values():
        try:
            with naming_plugin_lines():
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
    if case.setting.options.uses_importance:
        has_one_mode = all(declares(side, Trait.ONE_FAILURE_MODE) for side in (case.link, case.scenario))
        return weighted_sums(case.fading, points, observe, part, parts, not has_one_mode)
    return plain_sums(
        case.fading,
        points,
        lambda index, blocks: sums_of(observe(index, blocks), np.ones(blocks.size)),
        part,
        parts,
    )


def named(exact: Variable, estimate: Iterable[Floats]) -> dict[str, Array]:
    return {variable.name: values for variable, values in zip(simulated(exact), estimate, strict=True)}


def simulated_means(
    case: Case, variables: Sequence[Variable], tallies: Results, formulas: Results, worths: Floats
) -> dict[Variable, Estimate]:
    """The means behind some sums. `formulas` only decide whether an event that never came gets a warning."""
    setting, found, is_weighted = case.setting, {}, case.setting.options.uses_importance
    for variable, worth in zip(variables, worths, strict=True):
        sums = Sums(*(tallies[f"{variable.name}_{field}"] for field in Sums._fields))
        found[variable] = mean_of(sums, setting["confidence"], worth, UNTILTED if is_weighted else 1)
        is_possible = np.nan_to_num(formulas.get(variable.name, 1.0), nan=1) > 0
        missed = np.asarray(formulas.get("feasible", True)) & (sums.size == 0) & is_possible
        if is_weighted and (is_doubtful := has_poor_weights(sums) | missed).any():
            warn(
                f"importance sampling has poor weights, or never met the event, for {variable.name} at "
                "{points}. The interval there is too wide to confirm anything. More blocks may help",
                is_doubtful,
            )
    return found
