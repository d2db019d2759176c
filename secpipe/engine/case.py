"""Points that share their plugins, and the design at them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from secpipe.engine.compatibility import check_pairs, link_among
from secpipe.engine.inputs.values import refuse_masked
from secpipe.engine.law_diagnostics import vet_laws
from secpipe.engine.methods import RAYLEIGH, check_laws, sampled
from secpipe.model.channels.base import Channel
from secpipe.model.channels.fading import BothSides
from secpipe.model.links.base import Link
from secpipe.model.parameters import (
    CONFIDENCE,
    DESIGN,
    SAMPLED,
    SAMPLES,
    SEED,
    SHARED,
    Parameter,
    Variable,
)
from secpipe.model.registry import Plugin, find
from secpipe.model.scenarios.base import Scenario
from secpipe.model.scenarios.faded_eve import FadedEve
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, combine
from secpipe.solvers.sampling.designs.scheme import Sampled
from secpipe.solvers.sampling.draws import Purpose
from secpipe.solvers.schemes.base import Design, Scheme
from secpipe.support.errors import InputError, SolverError, unknown

Results = Mapping[str, Array]

LINK_INPUTS = ("snr_bob_db", "snr_eve_db", "alpha", "pilot_length")
DESIGN_INPUTS = ("scheme", "scenario", "link", *LINK_INPUTS, "epsilon", "delta", "overhead")

# A threshold that is not one number is NaN, even in a feasible design.
_MAY_BE_NAN = ("mu_b", "mu_e")


@dataclass(frozen=True)
class Case:
    """Points that share their plugins."""

    setting: Setting
    plugins: Mapping[str, Plugin]
    fading: BothSides = RAYLEIGH
    """What blocks are drawn from. Not public."""

    def __post_init__(self) -> None:
        if type(link := link_among(self.plugins)) is not type(self.setting.link):
            object.__setattr__(self, "setting", self.setting.with_link(link))

    @property
    def link(self) -> Link:
        return cast(Link, self.setting.link)

    @property
    def scenario(self) -> Scenario:
        return cast(Scenario, self.plugins["scenario"])

    @property
    def scheme(self) -> Scheme:
        return cast(Scheme, self.plugins["scheme"])

    @property
    def channel(self) -> Channel:
        return cast(Channel, self.plugins.get("channel", self.fading.bob))

    @property
    def is_sampled(self) -> bool:
        return isinstance(self.plugins.get("scheme"), Sampled)

    def on(self, setting: Setting) -> "Case":
        """The same plugins at other points."""
        return replace(self, setting=setting)

    def for_searching(self) -> "Case":
        """With samples: on draws of its own, so that a choice among designs keeps the guarantee."""
        if not isinstance(scheme := self.plugins.get("scheme"), Sampled):
            return self
        return replace(self, plugins={**self.plugins, "scheme": replace(scheme, purpose=Purpose.SEARCH)})

    def design(self, **changes: ArrayLike) -> dict[str, Array]:
        """The variables of the stage `design` at these points, with some parameters or plugins changed."""
        own = {item.name for plugin in self.plugins.values() for item in plugin.own_inputs()}
        kinds = [kind for kind in ("scheme", "scenario", "link") if kind in changes and kind not in own]
        chosen: dict[str, Plugin] = {kind: find(kind, changes.pop(kind)).plugin for kind in kinds}
        if isinstance(self.scheme, Sampled) and "scheme" in chosen:
            chosen["scheme"] = sampled(cast(Scheme, chosen["scheme"]), self.scheme.channel)
        case = Case(self.setting.replace(**changes).with_link(None), {**self.plugins, **chosen}, self.fading)
        if isinstance(self.scenario, FadedEve):
            # Its stand-ins hold only at alpha = inf, and only together.
            check_laws(
                case.plugins,
                self.scenario.fading,
                None if chosen.keys() - {"scheme"} else case.setting["alpha"],
            )
        if chosen:
            check_pairs(case.plugins)
        inputs = [SHARED[name] for name in DESIGN_INPUTS]
        inputs += [*case.scheme.own_inputs(), *case.scenario.own_inputs(), *case.link.own_inputs()]
        inputs += [*self.fading.own_inputs(), *((SAMPLES, SEED, CONFIDENCE) if self.is_sampled else ())]
        declared = {item.name: item for item in inputs if isinstance(item, Parameter)}
        for name in changes:
            if name not in declared:
                raise InputError(unknown("parameter", name, declared), name)
            refuse_masked(changes[name], name)
            declared[name].check(case.setting[name])
        defaults = {
            name: item.default
            for name, item in declared.items()
            if item.default is not None and name not in case.setting
        }
        setting = case.setting.replace(**defaults)
        if chosen:
            vet_case(case.on(setting))
        results = design_results(case.scheme.design(case.scenario, setting), setting)
        variables = DESIGN + SAMPLED if self.is_sampled else DESIGN
        finished: dict[str, Array] = {
            variable.name: np.empty(setting.shape, variable.dtype) for variable in variables
        }
        write_results(results, variables, finished)
        return finished


def vet_case(case: Case) -> None:
    if case.is_sampled:
        return
    scenario = case.plugins.get("scenario")
    if isinstance(scenario, FadedEve):
        vet_laws(scenario.fading.bob, case.setting)
        vet_laws(scenario.fading.eve, scenario.fading.eve_setting(case.setting))
    for plugin in (case.link, scenario):
        vet_laws(plugin, case.setting)


def design_results(design: Design, setting: Setting) -> dict[str, Array]:
    results = {variable.name: np.asanyarray(getattr(design, variable.name)) for variable in DESIGN}
    results |= design.bounds
    if setting["overhead"].any():
        results |= {
            name: row / (1 + setting["overhead"])
            for name, row in results.items()
            if name.startswith("throughput")
        }
    # Without a pilot there is no estimate, whatever the scheme makes of that.
    if not setting["alpha"].all():
        results["feasible"] = results["feasible"] & (setting["alpha"] > 0)
    return results


def write_results(results: Results, variables: Sequence[Variable], targets: Mapping[str, Array]) -> None:
    """Spread `results` over `targets`, blanking infeasible points and refusing NaN at feasible ones."""
    feasible = np.asarray(results.get("feasible", True))
    # Adding 0 or NaN takes one pass, where a mask would take two and mispredict branches.
    blank = None if feasible.all() else np.divide(0.0, feasible)
    for variable in variables:
        refuse_masked(results[variable.name], variable.name)
        values, target = np.asarray(results[variable.name]), targets[variable.name]
        fill = variable.when_infeasible
        finite = fill is None or np.isfinite(values.max())
        if not finite and variable.name not in _MAY_BE_NAN and (np.isnan(values) & feasible).any():
            raise SolverError(f"{variable.name} is not a number in a feasible design")
        if blank is None or fill is None:
            target[...] = values
        elif np.isnan(fill):
            combine(np.add, values, blank, target)
        elif fill == 0 and finite:
            combine(np.multiply, values, feasible.astype(np.float64), target)
        else:
            target[...] = np.where(feasible, values, fill)
