"""Points that share their plugins, and the design at them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from secpipe.channels.base import Channel
from secpipe.channels.fading import RAYLEIGH, Fading
from secpipe.core.parameters import CONFIDENCE, SAMPLES, SEED, Parameter
from secpipe.core.plugin import Plugin, own_inputs
from secpipe.core.registry import find
from secpipe.core.setting import Setting
from secpipe.core.variables import with_interval
from secpipe.engine.group import Group
from secpipe.engine.inputs.values import refuse_masked
from secpipe.engine.request import Request
from secpipe.engine.writing import finished
from secpipe.numerics.arrays import Array
from secpipe.sampling.draws import Purpose
from secpipe.support.errors import InputError
from secpipe.support.notices import warn
from secpipe.wiretap.compatibility import check_pairs, link_among
from secpipe.wiretap.law_diagnostics import vet_laws
from secpipe.wiretap.links.base import Link
from secpipe.wiretap.method import RAYLEIGH_FORMULAS, Basis, Method, choose_method
from secpipe.wiretap.quantities import DESIGN, DESIGN_INPUTS, SAMPLED, SHARED, THROUGHPUT
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.schemes.base import Design, Scheme

_PER_CHANNEL_USE = [variable.name for variable in with_interval(THROUGHPUT)]


@dataclass(frozen=True)
class Case(Group):
    """Points that share their plugins. A stage reads `setting` and the plugins, and may call `design`."""

    fading: Fading = RAYLEIGH
    """What blocks are drawn from."""
    method: Method = RAYLEIGH_FORMULAS
    formulas: Mapping[str, set[str]] = field(default_factory=dict)
    """For each parameter that a formula gave, all the parameters that it depends on."""

    def __post_init__(self) -> None:
        if type(link := link_among(self.solvers)) is not type(self.setting.link):
            object.__setattr__(self, "setting", self.setting.with_link(link))

    @cached_property
    def solvers(self) -> Mapping[str, Plugin]:
        return self.method.solvers(self.plugins)

    @property
    def link(self) -> Link:
        return cast(Link, self.setting.link)

    @property
    def scenario(self) -> Scenario:
        return cast(Scenario, self.solvers["scenario"])

    @property
    def scheme(self) -> Scheme:
        return cast(Scheme, self.solvers["scheme"])

    @property
    def channel(self) -> Channel:
        return cast(Channel, self.plugins.get("channel", self.fading.bob))

    @property
    def tests_rayleigh_design(self) -> bool:
        """Whether the design assumes Rayleigh fading, while the blocks have another."""
        return self.method.fading.is_rayleigh and not self.fading.is_rayleigh

    @property
    def is_learned(self) -> bool:
        return self.method.is_learned

    def for_searching(self) -> Self:
        if not self.method.is_learned:
            return self
        return replace(self, method=replace(self.method, purpose=Purpose.SEARCH))

    def design(self, **changes: ArrayLike) -> dict[str, Array]:
        """The variables of the stage `design` at these points, with some parameters or plugins changed."""
        case = _changed(self, changes)
        results = design_results(case.scheme.design(case.scenario, case.setting), case.setting)
        return finished(results, DESIGN + SAMPLED if case.method.is_learned else DESIGN, case.setting.shape)


def design_results(design: Design, setting: Setting) -> dict[str, Array]:
    """A scheme's design as the variables of a stage."""
    results = {variable.name: np.asanyarray(getattr(design, variable.name)) for variable in DESIGN}
    results |= design.bounds
    if setting["overhead"].any():
        results |= {
            name: row / (1 + setting["overhead"]) for name, row in results.items() if name in _PER_CHANNEL_USE
        }
    # Without a pilot there is no estimate, whatever the scheme makes of that.
    if not setting["alpha"].all():
        results["feasible"] = results["feasible"] & (setting["alpha"] > 0)
    return results


def _changed(case: Case, changes: dict[str, Any]) -> Case:
    own = {item.name for plugin in case.plugins.values() for item in own_inputs(plugin)}
    kinds = [kind for kind in ("scheme", "scenario", "link") if kind in changes and kind not in own]
    chosen: dict[str, Plugin] = {kind: find(kind, changes.pop(kind)).plugin for kind in kinds}
    plugins, method = {**case.plugins, **chosen}, case.method
    if chosen:
        method = replace(choose_method(plugins, method.fading, method.is_learned), purpose=method.purpose)
    case = replace(
        case, setting=case.setting.replace(**changes).with_link(None), plugins=plugins, method=method
    )
    inputs = [SHARED[name] for name in DESIGN_INPUTS]
    inputs += [item for each in (case.scheme, case.scenario, case.link) for item in own_inputs(each)]
    inputs += [*case.fading.inputs(), *((SAMPLES, SEED, CONFIDENCE) if method.is_learned else ())]
    declared = {item.name: item for item in inputs if isinstance(item, Parameter)}
    for name in changes:
        if name not in declared:
            raise InputError.unknown("parameter", name, declared, name)
        refuse_masked(changes[name], name)
        declared[name].check(case.setting[name])
    for name, uses in case.formulas.items():
        if name in declared and name not in changes and (moved := sorted(uses & changes.keys())):
            warn(f"the stage changes {moved[0]}, but {name} keeps the value that its formula gave before")
    lacking = (item for item in declared.values() if item.name not in case.setting)
    if defaults := {item.name: item.default for item in lacking if item.default is not None}:
        case = case.on(case.setting.replace(**defaults))
    method.require(case.setting)
    if chosen:
        check_pairs(case.solvers)
        vet_case(case)
    return case


def vet_case(case: Case) -> None:
    """Checks the laws that the case's formulas are about to use."""
    if case.method.is_learned or (case.method.basis is Basis.NONE and not case.method.fading.is_rayleigh):
        return
    if "scenario" in case.plugins:
        for side in ("bob", "eve"):
            vet_laws(*case.method.fading.of_side(side, case.setting))
    for plugin in (case.link, case.solvers.get("scenario")):
        vet_laws(plugin, case.setting)


def cases_of(request: Request) -> list[Case]:
    """The groups of a request, or none if its stage is a model."""
    return [group for group in request.groups if isinstance(group, Case)]
