"""What the simulations of a link and a scenario share."""

from collections.abc import Callable, Mapping

import numpy as np

from secpipe.core.parameters import BLOCKS, CONFIDENCE, PRECISION, SAMPLING, SEED
from secpipe.core.plugin import Plugin, Trait, declares, own_inputs, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Array
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.importance.normals import Space
from secpipe.sampling.observer import Observer
from secpipe.sampling.sums import Observed
from secpipe.support.errors import InputError
from secpipe.support.tracebacks import naming_plugin_lines
from secpipe.wiretap.case import Case
from secpipe.wiretap.protocol import draws_by_side
from secpipe.wiretap.quantities import DESIGN
from secpipe.wiretap.schemes.base import Design


def design_of(case: Case) -> Design:
    """The case's design, solved once for all points that differ only in how they are simulated."""
    unread = {item.name for item in (BLOCKS, PRECISION, SEED, CONFIDENCE, *case.fading.inputs())}
    unread -= {item.name for item in case.method.fading.inputs()}
    readers = (case.scheme, case.scenario, case.link)
    unread -= {item.name for reader in readers for item in own_inputs(reader)}
    unread -= {SEED.name, CONFIDENCE.name} if case.method.is_learned else set()
    return case.scheme.design(case.scenario, case.setting.without(*unread))


def flattened(design: Design, shape: tuple[int, ...]) -> Callable[[Array], Design]:
    """A function that gives the design at some flat indices."""
    figures = {v.name: np.broadcast_to(getattr(design, v.name), shape).ravel() for v in DESIGN}
    table = {
        name: np.broadcast_to(rows, (*shape, rows.shape[-1])).reshape(-1, rows.shape[-1])
        for name, rows in design.table.items()
    }
    return lambda at: Design(
        **{name: row[at] for name, row in figures.items()},
        table={name: rows[at] for name, rows in table.items()},
        bounds={},
    )


def link_observer(
    stage: Plugin, case: Case, points: Mapping[int, Setting], observe: Callable[[int, PointBlocks], Observed]
) -> Observer:
    are_safe = all(each.thread_safe for each in (stage, case.link, *case.plugins.values()))
    has_one_mode = all(declares(each, Trait.ONE_FAILURE_MODE) for each in (stage, case.link, case.scenario))
    return Observer(case.fading, points, observe, are_safe and not case.fading.measured_sides, has_one_mode)


@np.errstate(all="ignore")
def check_importance(case: Case) -> None:
    """Refuses, before any job, a model whose draws importance sampling cannot steer."""
    if not case.setting.options.uses_importance:
        return
    point = case.setting.replace(alpha=1.0)
    for plugin, draw in draws_by_side(case.scenario, point).values():
        try:
            with naming_plugin_lines():
                Space(case.fading, point).survey(draw)
        except InputError as error:
            problem = f"the {shown_name(plugin)}: {error.problem}"
            raise (InputError(problem, error.key) if error.key == SAMPLING.name else error) from None
