"""The stage `simulate`: the protocol, block by block. Of the analysis it uses only the decision rule."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from secpipe import progress
from secpipe.channels.trace import Trace, load_trace
from secpipe.errors import InputError, SecpipeWarning, SolverError
from secpipe.grid.arguments import read_argument
from secpipe.grid.stage import DESIGN_INPUTS, Case, Chosen, CountingStage, Results, design_results
from secpipe.model.parameters import CHANNEL, DESIGN, PERFORMANCE, Parameter, Variable
from secpipe.model.receiver import snr_for
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.sampling import intervals
from secpipe.sampling.draws import BATCH, Draws, PointBlocks
from secpipe.sampling.intervals import Estimate
from secpipe.schemes.base import Design

_COUNTS = ("sent", "decoded", "leaked")
_SUMS = ("rate_sum", "rate_squares")
# A rule may set a rate equal to a capacity, and rounding must not decide such a block.
_SNR_SLACK = 1e-13
_ESTIMATE_LADDER = np.geomspace(1e-3, 40, 24)


def _simulated(variable: Variable) -> Iterator[Variable]:
    for suffix, words in (("", "simulated"), ("_low", "lower bound"), ("_high", "upper bound")):
        name, description = f"sim_{variable.name}{suffix}", f"{variable.description} ({words})"
        yield replace(variable, name=name, description=description, when_infeasible=None)


class Simulate(CountingStage):
    """The design, and what a block-by-block simulation of it delivers."""

    name = "simulate"
    takes = (*DESIGN_INPUTS, CHANNEL.name)
    parameters = (
        Parameter("blocks", "Simulated blocks", symbol="N", low=1, high=1e15, integer=True, default=100_000),
        Parameter("seed", "Random seed", low=0, integer=True, default=0),
        Parameter(
            "confidence", "Confidence level", low=0, high=1, exclude_low=True, exclude_high=True, default=0.95
        ),
    )
    outputs = (*DESIGN, *(simulated for variable in PERFORMANCE for simulated in _simulated(variable)))
    tallies = (
        *(Variable(name, name, dtype=int) for name in _COUNTS),
        *(Variable(name, name) for name in _SUMS),
    )

    def tally(self, case: Case, part: int, parts: int) -> Results:
        points = _feasible_points(case, self._design(case))
        counts = np.zeros((len(_COUNTS), *case.setting.shape), dtype=np.int64).reshape(len(_COUNTS), -1)
        sums = np.zeros((len(_SUMS), counts.shape[1]))
        sharing = defaultdict(list)
        drawn_by = ["seed", "blocks", *(declared.name for declared in case.channel.parameters)]
        for index, (setting, _) in points.items():
            sharing[tuple(setting[name].item() for name in drawn_by if name in setting)].append(index)
        for number, group in enumerate(sharing.values()):
            shared = points[group[0]][0]
            total = -(-shared["blocks"].item() // BATCH)
            batches = range(total * part // parts, total * (part + 1) // parts)
            for done, batch in enumerate(batches, start=1):
                draws = Draws(case.channel, shared, batch)
                for index in group:
                    batch_counts, batch_sums = _run_blocks(case, *points[index], draws)
                    counts[:, index] += batch_counts
                    sums[:, index] += batch_sums
                progress.report((number + done / len(batches)) / len(sharing))
        rows = zip((*_COUNTS, *_SUMS), (*counts, *sums), strict=True)
        return {name: row.reshape(case.setting.shape) for name, row in rows}

    def conclude(self, case: Case, tallies: Results) -> Results:
        setting, design = case.setting, self._design(case)
        blocks, confidence = setting["blocks"], setting["confidence"]
        sent, decoded = tallies["sent"], tallies["decoded"]
        top, varies = _rate_range(case, design)
        sampled = intervals.mean_rate(decoded, tallies["rate_sum"], tallies["rate_squares"], top, confidence)
        rate = Estimate(*(np.where(varies, row, top) / (1 + setting["overhead"]) for row in sampled))
        estimates = {
            "throughput": intervals.product(intervals.proportion(decoded, blocks, confidence), rate),
            "p_tx": intervals.proportion(sent, blocks, confidence),
            "p_co": intervals.proportion(sent - decoded, sent, confidence),
            "p_so": intervals.proportion(tallies["leaked"], sent, confidence),
        }
        results = design_results(design, setting)
        for name, estimate in estimates.items():
            results |= dict(
                zip((f"sim_{name}", f"sim_{name}_low", f"sim_{name}_high"), estimate, strict=True)
            )
        return results

    def seconds_per_point(self, case: Case) -> float:
        design_cost = super().seconds_per_point(case)
        per_block = 1.2e-7 if design_cost < 1e-6 else 3e-7
        return 2 * design_cost + 1e-4 + per_block * float(case.setting["blocks"].item())

    def _design(self, case: Case) -> Design:
        own = (declared.name for declared in (*self.parameters, *case.channel.parameters))
        return case.scheme.design(case.scenario, case.setting.without(*own))

    def _implied(self, given: Mapping[str, object]) -> dict[str, object]:
        if given.get("trace") is None:
            return {}
        paths = read_argument(Trace.parameters[0], given["trace"]).values
        rows = _trace_lengths(paths)
        if len(rows) > 1 and "blocks" not in given:
            raise InputError(
                f"the traces have {min(rows)} to {max(rows)} rows. Give blocks, or an experiment each.",
                "trace",
            )
        return {"channel": "trace", "blocks": max(rows)}

    def _check(self, values: Mapping[str, Array], chosen: Chosen) -> None:
        if "trace" not in values:
            return
        rows = max(_trace_lengths(values["trace"]))
        if values["blocks"].min() < rows:
            message = (
                f"blocks is {values['blocks'].min()}, so only that many of the trace's {rows} rows are used"
            )
            warnings.warn(message, SecpipeWarning, 2)


def _trace_lengths(paths: Array) -> set[int]:
    return {load_trace(path)[0].size for path in paths.ravel().tolist()}


def _feasible_points(case: Case, design: Design) -> dict[int, tuple[Setting, Design]]:
    """Each feasible point alone, by its flat index."""
    shape, flat, _ = case.setting.flatten()
    fields = {variable.name: np.broadcast_to(getattr(design, variable.name), shape) for variable in DESIGN}
    table = {name: np.broadcast_to(rows, (*shape, rows.shape[-1])) for name, rows in design.table.items()}
    feasible = np.broadcast_to(design_results(design, case.setting)["feasible"], shape)
    points = {}
    for index in np.flatnonzero(feasible).tolist():
        at = np.unravel_index(index, shape)
        alone = Design(
            **{name: values[at][None] for name, values in fields.items()},
            table={name: rows[at][None] for name, rows in table.items()},
        )
        points[index] = flat.take(np.array([index])), alone
    return points


def _run_blocks(case: Case, setting: Setting, design: Design, draws: Draws) -> tuple[list[int], list[float]]:
    blocks = PointBlocks(draws, setting)
    bob = blocks.bob
    fed_back = blocks.eve.estimate if case.scenario.clue == "eve_estimate" else np.zeros(1)
    decision = case.scheme.decide(case.scenario, setting, design, bob.estimate, fed_back)
    rate_b, rate_s = np.atleast_1d(decision.codeword_rate, decision.secret_rate)
    redundancy = rate_b - rate_s if decision.redundancy_rate is None else decision.redundancy_rate
    sent = np.broadcast_to(decision.transmit, bob.estimate.shape)
    eve_snr = np.atleast_1d(case.scenario.draw_eve_snr(setting, blocks))
    if np.isnan(eve_snr.max() + bob.snr.max()):
        raise SolverError("a simulated SNR is not a number")
    decoded = sent & (bob.snr >= snr_for(rate_b) * (1 - _SNR_SLACK))
    leaked = sent & (eve_snr > snr_for(redundancy) * (1 + _SNR_SLACK))
    counts = [int(np.count_nonzero(events)) for events in (sent, decoded, leaked)]
    if np.size(rate_s) == 1:
        return counts, [counts[1] * rate_s.item(), counts[1] * rate_s.item() ** 2]
    rates = rate_s[decoded]
    return counts, [rates.sum(), (rates**2).sum()]


def _rate_range(case: Case, design: Design) -> tuple[Floats, Array]:
    """The highest secret rate that the rule gives in practice, and whether it gives any other."""
    top, varies = np.zeros(case.setting.shape), np.zeros(case.setting.shape, dtype=bool)
    for index, (setting, alone) in _feasible_points(case, design).items():
        estimates = np.nan_to_num(alone.mu_b) + setting.bob.estimate_snr * _ESTIMATE_LADDER
        decision = case.scheme.decide(case.scenario, setting, alone, estimates, np.zeros(1))
        varies.flat[index] = np.size(decision.secret_rate) > 1
        top.flat[index] = max(
            np.where(decision.transmit, decision.secret_rate, 0).max(), alone.secret_rate.item()
        )
    return top, varies
