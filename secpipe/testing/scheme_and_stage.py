"""The checks of schemes and stages."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from secpipe.channels.fading import Fading
from secpipe.core import registry
from secpipe.core.parameters import BLOCKS, Choice, Input, Parameter
from secpipe.core.plugin import Plugin, own_inputs
from secpipe.core.setting import Setting
from secpipe.core.variables import Variable, simulated
from secpipe.engine.adapter import adapter_of
from secpipe.engine.writing import finished
from secpipe.numerics.arrays import Arrays
from secpipe.sampling.draws import BATCH
from secpipe.testing.requirements import CONFIDENCE, expect, require, require_pointwise, spread
from secpipe.testing.trials import LINKS, Trial, sample_value
from secpipe.wiretap.adapter import computed
from secpipe.wiretap.case import Case
from secpipe.wiretap.compatibility import misses_link
from secpipe.wiretap.links.tas_mrc import TasMrc
from secpipe.wiretap.quantities import PERFORMANCE, SCENARIO
from secpipe.wiretap.scenarios.correlated_eve import CorrelatedEve
from secpipe.wiretap.scenarios.estimating_eve import EstimatingEve
from secpipe.wiretap.scenarios.informed_eve import InformedEve
from secpipe.wiretap.scenarios.silent_eve import SilentEve
from secpipe.wiretap.schemes.base import Scheme
from secpipe.wiretap.stage import Stage
from secpipe.wiretap.stages.simulate import Simulate

_SLACK = 1 + 1e-8
_COMPANIONS_VALUES = {"correlation": 0.5, "alice_antennas": 2, "bob_antennas": 2}


def _companions(plugin: Scheme | Stage, trial: Trial) -> list[dict[str, Plugin]]:
    """The trial's scenario and link, or else the built-in ones that `plugin` serves."""
    if "scenario" in trial.others:
        return [dict(trial.others)]
    scenarios = (EstimatingEve(), InformedEve(), SilentEve(), CorrelatedEve())
    served = [scenario for scenario in scenarios if not plugin.refusal(scenario)]
    require(bool(served), "it serves no built-in scenario: name one with `scenario=`")
    found = [{"scenario": scenario, **trial.others} for scenario in served]
    # One that says it serves any link must show it.
    if "link" not in trial.others and not misses_link(plugin, TasMrc()) and not plugin.refusal(SilentEve()):
        found.append({"scenario": SilentEve(), "link": TasMrc(), **trial.others})
    return found


def _completed(setting: Setting, inputs: Iterable[Input]) -> Setting:
    lacking = [item for item in inputs if isinstance(item, Parameter) and item.name not in setting]
    return setting.replace(
        **{item.name: _COMPANIONS_VALUES.get(item.name, sample_value(item)) for item in lacking}
    )


def _design(chosen: Mapping[str, Plugin], setting: Setting) -> Arrays:
    return Case(
        _completed(setting, (item for p in chosen.values() for item in own_inputs(p))), chosen
    ).design()


def _simulating(setting: Setting, simulates: bool) -> Setting:
    return setting.with_options(replace(setting.options, sampling="plain" if simulates else ""))


def scheme_values(scheme: Scheme, trial: Trial, setting: Setting) -> Arrays:
    return _design(_companions(scheme, trial)[0] | {"scheme": scheme}, setting)


def check_scheme(scheme: Scheme, trial: Trial) -> None:
    for others in _companions(scheme, trial):
        chosen = others | {"scheme": scheme}
        setting = _completed(
            trial.setting, (item for plugin in chosen.values() for item in own_inputs(plugin))
        )
        where = f"with {' and '.join(plugin.name for plugin in others.values())}, "
        design = require_pointwise(partial(_design, chosen), setting)
        feasible = design["feasible"]
        for variable in PERFORMANCE:
            require(design[variable.name][feasible] >= 0, f"{where}{variable.name} is negative")
        require(design["p_tx"] <= _SLACK, f"{where}p_tx is above 1")
        for outage, limit in (("p_so", "epsilon"), ("p_co", "delta")):
            # A baseline to compare with may ignore a limit on purpose.
            expect(
                ~feasible | (design[outage] <= setting[limit] * _SLACK), f"{where}{outage} is above {limit}"
            )
            looser = _design(chosen, setting.replace(**{limit: np.minimum(1.5 * setting[limit], 1)}))
            expect(
                looser["throughput"] * _SLACK >= design["throughput"],
                f"{where}throughput falls as {limit} loosens",
            )
        run = setting.replace(blocks=trial.batches * BATCH, seed=0, confidence=CONFIDENCE)
        found = Simulate().compute(Case(_simulating(run, True), chosen, trial.fading))
        for variable in PERFORMANCE:
            name, (value, low, high) = variable.name, (found[each.name] for each in simulated(variable))
            expect(
                ~(feasible & ((design[name] * _SLACK < low) | (design[name] > high * _SLACK))),
                f"{where}{name} is {design[name]} by design, and {value} when simulated",
            )


def stage_values(stage: Stage, trial: Trial, setting: Setting) -> Arrays:
    inputs = [declared for declared in adapter_of(stage).declared_inputs({}) if not declared.only_if_given]
    companions = _companions(stage, trial)[0] if SCENARIO in inputs else trial.others
    chosen = {
        c.name: registry.find(c.name, c.default).plugin for c in inputs if isinstance(c, Choice) and c.default
    }
    chosen, shape = chosen | dict(companions), setting.shape
    declared = adapter_of(stage).declared_inputs({kind: [plugin] for kind, plugin in chosen.items()})
    inputs = [item for item in declared if not item.only_if_given]
    inputs += [item for plugin in chosen.values() for item in own_inputs(plugin)]
    unused = {*LINKS, "blocks"} - {item.name for item in inputs}
    setting = _simulating(_completed(setting.without(*unused), inputs), BLOCKS in inputs)
    results = computed(stage, Case(setting, chosen, Fading.among(chosen), trial.method))
    for output in stage.outputs:
        require(output.name in results, f"compute gives no {output.name}")
        spread(results[output.name], shape, output.name)
    return finished(results, stage.outputs, shape)


def check_stage(stage: Stage, trial: Trial) -> None:
    outputs = getattr(stage, "outputs", ())
    require(
        bool(outputs) and all(isinstance(output, Variable) for output in outputs),
        "`outputs` must be a tuple of Variable",
    )
    require_pointwise(partial(stage_values, stage, trial), trial.setting)
