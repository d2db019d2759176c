"""The checks of schemes, stages, channels and figures."""

import io
from functools import partial

import numpy as np

from secpipe import plugins
from secpipe.channels.base import Channel
from secpipe.channels.fading import Rayleigh
from secpipe.figures.base import FigureKind
from secpipe.grid.pairs import misses_link
from secpipe.grid.stage import Case, Results, Stage, write_results
from secpipe.links.base import Link
from secpipe.links.single_antenna import PAPER_LINK
from secpipe.links.tas_mrc import TasMrc
from secpipe.model.blocks import power
from secpipe.model.parameters import PERFORMANCE, Choice, Variable
from secpipe.model.setting import Setting
from secpipe.scenarios.base import Scenario, clue_of
from secpipe.scenarios.correlated_eve import CorrelatedEve
from secpipe.scenarios.estimating_eve import EstimatingEve
from secpipe.scenarios.informed_eve import InformedEve
from secpipe.scenarios.silent_eve import SilentEve
from secpipe.schemes.base import Scheme
from secpipe.stages.simulate import Simulate
from secpipe.testing.samples import CONFIDENCE, each_point, require, require_pointwise, sample_value, spread

_SLACK = 1 + 1e-8
_DRAWS = 400_000


def check_scheme(scheme: Scheme, setting: Setting) -> None:
    others = {"correlation": 0.5, "alice_antennas": 2, "bob_antennas": 2}
    setting = setting.replace(**{name: value for name, value in others.items() if name not in setting})
    served = [
        s for s in (EstimatingEve(), InformedEve(), SilentEve(), CorrelatedEve()) if not scheme.refusal(s)
    ]
    pairs: list[tuple[Scenario, Link]] = [(scenario, PAPER_LINK) for scenario in served]
    # A scheme that says it serves any link must show it.
    pairs += [(s, TasMrc()) for s in served if clue_of(s).tells_nothing and not misses_link(scheme, TasMrc())]
    for scenario, link in pairs:
        chosen: dict[str, plugins.Plugin] = {
            "scheme": scheme,
            "scenario": scenario,
            "link": link,
            "channel": Rayleigh(),
        }
        where = f"with {scenario.name} and {link.name}, "
        design = require_pointwise(partial(_design, chosen), setting)
        feasible = design["feasible"]
        for variable in PERFORMANCE:
            require(design[variable.name][feasible] >= 0, f"{where}{variable.name} is negative")
        require(design["p_tx"] <= 1, f"{where}p_tx is above 1")
        for outage, limit in (("p_so", "epsilon"), ("p_co", "delta")):
            require(
                ~feasible | (design[outage] <= setting[limit] * _SLACK), f"{where}{outage} is above {limit}"
            )
            looser = _design(chosen, setting.replace(**{limit: 1.5 * setting[limit]}))
            require(
                looser["throughput"] * _SLACK >= design["throughput"],
                f"{where}throughput falls as {limit} loosens",
            )
        simulated = Simulate().compute(
            Case(setting.replace(blocks=_DRAWS, seed=0, confidence=CONFIDENCE), chosen)
        )
        for name in (variable.name for variable in PERFORMANCE):
            outside = (design[name] * _SLACK < simulated[f"sim_{name}_low"]) | (
                design[name] > simulated[f"sim_{name}_high"] * _SLACK
            )
            require(
                ~(feasible & outside),
                f"{where}{name} is {design[name]} by design, and {simulated[f'sim_{name}']} when simulated",
            )


def _design(chosen: dict[str, plugins.Plugin], setting: Setting) -> Results:
    return Case(setting, chosen).design()


def check_stage(stage: Stage, setting: Setting) -> None:
    outputs = getattr(stage, "outputs", ())
    require(
        bool(outputs) and all(isinstance(output, Variable) for output in outputs),
        "`outputs` must be a tuple of Variable",
    )
    inputs = [declared for declared in stage.declared_inputs({}) if not declared.only_if_given]
    chosen = {
        choice.name: plugins.find(choice.name, choice.default or "estimating_eve").plugin
        for choice in inputs
        if isinstance(choice, Choice)
    }
    inputs += [declared for plugin in chosen.values() for declared in plugin.parameters]
    values = {
        declared.name: setting[declared.name] if declared.name in setting else sample_value(declared)
        for declared in inputs
        if declared.name not in chosen and declared.name not in setting.files
    }

    def compute(points: Setting) -> Results:
        results = stage.compute(Case(points, chosen))
        for output in outputs:
            require(output.name in results, f"compute gives no {output.name}")
            spread(results[output.name], points.shape, output.name)
        finished = {output.name: np.empty(points.shape, output.dtype) for output in outputs}
        write_results(results, outputs, finished)
        return finished

    require_pointwise(compute, Setting(values, setting.files))


def check_channel(channel: Channel, setting: Setting) -> None:
    point = each_point(setting)[0]
    gains, again = (np.asarray(channel.draw(point, np.random.default_rng(0), _DRAWS)) for _ in range(2))
    require(gains.shape == (_DRAWS,) and np.iscomplexobj(gains), "draw must give `size` complex gains")
    require(np.isfinite(gains), "draw gives a gain that is not finite")
    require(gains == again, "draw has randomness that is not from `rng`")
    # Correlating Bob and Eve mixes two draws, which keeps unit power only if they have no mean.
    mixed = type(channel).correlate_gains is Channel.correlate_gains
    require(
        not mixed or abs(gains.mean()) <= 6 * gains.std() / np.sqrt(_DRAWS), "its gains need a uniform phase"
    )
    powers = power(gains)
    # Six standard errors, as in `CONFIDENCE`.
    require(
        abs(powers.mean() - 1) <= 6 * powers.std() / np.sqrt(_DRAWS) + 1e-9,
        f"its mean power is {powers.mean():.4g}, not 1",
    )


def check_figure(kind: FigureKind, setting: Setting) -> None:
    from secpipe.figures.render import build_figure
    from secpipe.figures.view import view_of
    from secpipe.functions import design
    from secpipe.study.schema import Figure

    require(kind.axes in (("x",), ("x", "y")), '`axes` must be ("x",) or ("x", "y")')
    require(set(kind.series) <= {"color", "style"}, '`series` may hold only "color" and "style"')
    dims = {"x": "alpha", "y": "epsilon", "color": "snr_bob_db", "style": "delta"}
    axes: dict[str, list[float]] = {
        "alpha": [0.5, 2, 8, 32, np.inf],
        "epsilon": [0.05, 0.2, 0.4],
        "snr_bob_db": [10, 20],
        "delta": [0.1, 0.2],
    }
    roles = {role: dims[role] for role in (*kind.axes, *kind.series)}
    sweep = {name: values if name in roles.values() else values[0] for name, values in axes.items()}
    result = design(scenario="informed_eve", snr_eve_db=0, rate_b=2, rate_s=1, **sweep)
    options = {declared.name: setting[declared.name].item() for declared in kind.parameters}
    spec = Figure.model_validate({**roles, "options": options})
    figure = build_figure(view_of(spec, {"sample": result}, kind).loaded())
    require(figure.axes[0].has_data(), "draw puts nothing on the axes")
    figure.savefig(io.BytesIO(), format="png")
