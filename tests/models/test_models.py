"""Models: their values, what they are called with, and what is refused."""

import csv
import threading
import tracemalloc
from collections import Counter

import numpy as np
import pytest
import xarray as xr
from helpers import DATA, POINT, ROOT, agreement_rows, load_plugins
from scipy import stats

import secpipe
from secpipe import InputError, Parameter, SecpipeWarning, Variable, below

SURE = {"confidence": 1 - 1e-6}


def model(draw=None, per_block=None, outputs=("event",), names=("t",), **others):
    """Registers the model "mine". By default its event is an exponential power below t."""
    methods = {
        "draw": draw or (lambda self, blocks: {"x": blocks.powers("x")[:, 0]}),
        "per_block": per_block or (lambda self, x, t: below(x, t)),
        "outputs": tuple(Variable(each, each) if isinstance(each, str) else each for each in outputs),
        "parameters": tuple(Parameter(name, name, default=1) for name in names),
    }
    return secpipe.register(type("Mine", (secpipe.Model,), {"name": "mine", **methods, **others}))


def run(**call):
    return secpipe.run_stage("mine", **call)


def covers(result, name, expected):
    return ((result[f"sim_{name}_low"] <= expected) & (expected <= result[f"sim_{name}_high"])).all()


def test_means_conditional_means_and_formulas():
    load_plugins(DATA / "two_hops.py")
    result = secpipe.run_stage("two_hops", snr_db=[0, 10], alpha=[1, 2], blocks=2e5, **SURE)
    assert result.outage.sel(alpha=1).values == pytest.approx(-np.expm1([-2, -0.2]))
    for name in ("outage", "decodes", "strength"):
        assert covers(result, name, result[name])
    assert "asymptote" in result
    assert "sim_asymptote" not in result
    (row,) = agreement_rows({"one": result})
    assert (row.verdict, row.compared) == ("agrees", 12)
    assert agreement_rows({"one": result.assign(outage=1.05 * result.outage)})[0].verdict == "disagrees"
    exact = secpipe.run_stage("two_hops", snr_db=0, alpha=1)
    assert list(exact.data_vars) == ["outage", "decodes", "strength", "asymptote"]


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        (lambda b: b.powers("x", (2, 3))[:, 1, 2], stats.expon),
        (
            lambda b: abs(b.gains("x", (2, 3), channel="nakagami", m=3)[:, 1, 0]) ** 2,
            stats.gamma(3, scale=1 / 3),
        ),
        (lambda b: b.powers("x", 2, channel="nakagami", m=0.7)[:, 1], stats.gamma(0.7, scale=1 / 0.7)),
        (lambda b: b.powers("x", channel="rician", k_factor=4)[:, 0], stats.ncx2(2, 8, scale=0.1)),
        (lambda b: b.powers("x", 40).sum(axis=1) + b.powers("y")[:, 0], stats.gamma(41)),
        (lambda b: b.uniform("x", 2).max(axis=1), stats.beta(2, 1)),
        (lambda b: (b.normal("x") - b.normal("y"))[:, 0], stats.norm(0, 2**0.5)),
    ],
)
def test_each_path_has_its_own_law(draw, law):
    model(lambda self, blocks: {"x": draw(blocks)})
    chances = np.array([0.01, 0.3, 0.9])
    assert covers(run(t=law.ppf(chances), blocks=1e5, **SURE), "event", chances)


def test_a_draw_serves_all_points_that_agree_in_its_parameters():
    calls = Counter()

    def draw(self, blocks, m):
        assert type(m) is float
        calls[m] += blocks.size > 1000
        return {"x": blocks.powers("x", channel="nakagami", m=m)[:, 0]}

    model(draw, names=("t", "m"))
    run(t="0.1:0.1:2", m=[1, 2], blocks=3 * 2**15, cores=1)
    assert calls == {1: 3, 2: 3}


def test_results_depend_on_neither_cores_nor_other_points():
    threads = set()

    def per_block(self, x, t):
        threads.add(threading.get_ident())
        return np.log1p(t * x)

    model(per_block=per_block)
    alone = run(t=[1, 2, 3], blocks=2e5, cores=1)
    assert threads == {threading.get_ident()}
    xr.testing.assert_identical(run(t=[1, 2, 3], blocks=2e5, cores=3), alone)
    assert len(threads) > 1
    xr.testing.assert_identical(run(t=2, blocks=2e5), alone.sel(t=2))


def test_older_plugins_meet_no_threads():
    threads = set()

    @secpipe.register
    class Flat(secpipe.Channel):
        name = "flat"

        def draw(self, setting, rng, size):
            threads.add(threading.get_ident())
            return np.exp(2j * np.pi * rng.random(size))

    model(lambda self, blocks: {"x": blocks.powers("x", channel="flat")[:, 0]})
    assert run(t=[0.9, 1.1], blocks=2e5, cores=2).sim_event.values.tolist() == [0, 1]
    secpipe.simulate(**POINT, scheme="adaptive", scenario=3, channel="flat", blocks=2e5, cores=2)
    assert threads == {threading.get_ident()}


def test_memory_is_flat_in_blocks_and_in_paths():
    model(lambda self, blocks: {"x": blocks.powers("x", 300).mean(axis=1)})
    tracemalloc.start()
    run(blocks=2e5, cores=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


def test_precision_stops_each_point_by_itself_and_keeps_its_coverage():
    model(per_block=lambda self, x, t: (x < t, x < 0, 0.0), outputs=("event", "never", "zero"))
    result = run(t=[0.5, 2e-3], seed="1:60", precision=0.1)
    truth = -np.expm1(-result.t)
    assert (result.sim_event_high <= 1.1 * result.sim_event).all()
    assert (result.blocks_used.sel(t=0.5) == 2**15).all()
    assert (abs(np.log2(result.blocks_used.sel(t=2e-3) / 2.4e5)) < 0.8).all()
    assert ((result.sim_event_low < truth) & (truth < result.sim_event_high)).mean() > 0.9
    one = result.sel(t=2e-3, seed=7)
    assert one.sim_event == run(t=2e-3, seed=7, blocks=int(one.blocks_used)).sim_event


@pytest.mark.parametrize("draw", [lambda b: b.powers("x", 20).sum(1), lambda b: b.rng.gamma(20, size=b.size)])
def test_precision_waits_for_an_event_that_has_not_come_yet(draw):
    model(lambda self, blocks: {"x": draw(blocks)}, lambda self, x, t: (x < 20, x < t), ("common", "rare"))
    with pytest.warns(SecpipeWarning, match="`precision` was not reached within `blocks` at 1 point"):
        assert run(t=[2, 20], precision=0.05, blocks=1e5).blocks_used.values.tolist() == [100_000, 2**15]


def test_an_output_of_the_formula_alone_neither_holds_a_point_back_nor_counts_as_missed():
    parts = {"outputs": ("event", "bound"), "formula": lambda self, t: {"bound": t}}
    model(**parts, **drawing(lambda b: b.rng.random(b.size)))
    assert run(t=0.5, precision=0.1, blocks=1e6).blocks_used == 2**15
    model(**parts)
    assert run(t=1e-6, sampling="importance", blocks=2e5).sim_event == pytest.approx(1e-6, rel=0.4)


def test_precision_serves_designs_and_metrics():
    point = POINT | {"alpha": np.inf, "scenario": 3, "scheme": "non_adaptive", "epsilon": [0.01, 0]}
    result = secpipe.simulate(**point, precision=0.05)
    assert result.sim_p_co[0] == 0
    assert 1e5 < result.blocks_used[0] < 3e6
    assert result.blocks_used[1] == 0
    assert agreement_rows({"one": result}, ["p_so", "p_tx"])[0].verdict == "agrees"
    metrics = secpipe.secrecy_metrics(scenario=3, snr_bob_db=30, snr_eve_db=0, rate_s=1, precision=0.05)
    assert 1.03 < metrics.sim_classical_outage_high / metrics.sim_classical_outage <= 1.05


def test_new_names_give_way_to_those_of_a_users_formulas():
    point = POINT | {"scenario": 3, "scheme": "adaptive", "alpha": "= precision * cores"}
    result = secpipe.simulate(**point, precision=4, cores=[1, 2], blocks=100)
    assert result.alpha.values.tolist() == [4, 8]
    assert "blocks_used" not in result


def test_a_formula_that_fails_at_one_point_costs_only_that_value():
    model(formula=lambda self, t: {"event": 0.5 / t})
    with pytest.warns(
        SecpipeWarning, match="no exact value at 1 point. One is at t = 0: formula fails with Zero"
    ):
        result = run(t=[0, np.log(2) + 0.307], blocks=1e4)
    assert np.isnan(result.event[0])
    assert result.sim_event[0] == 0
    (row,) = agreement_rows({"one": result})
    assert (row.compared, row.undefined) == (2, 1)
    with pytest.warns(SecpipeWarning, match="1 point could not be solved"):
        assert run(t=[0, 1]).event[1] == 0.5


def test_a_nan_that_decides_an_event_is_not_counted_as_false():
    model(per_block=lambda self, x, t: below(np.log(x - t), 0) & (x > 0.5))
    with pytest.warns(SecpipeWarning, match='at t = 1: .* not finite, for "event"'):
        result = run(t=[0.5, 1], blocks=1e5, **SURE)
    assert covers(result.isel(t=0), "event", np.exp(-0.5) - np.exp(-1.5))
    assert np.isnan(result.sim_event[1])


def drawing(array):
    return {"draw": lambda self, blocks: {"x": array(blocks)}}


GIVEN = (Variable("event", "Event", given="sends"), "sends")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"per_block": lambda self, x, tt: x}, 'per_block asks for an unknown name "tt"'),
        ({"draw": lambda self, blocks, m: {}}, 'draw asks for an unknown name "m"'),
        ({"formula": lambda self, x: {}}, 'formula asks for an unknown name "x"'),
        ({"formula": lambda self: {"evnt": 1}}, 'formula gives an unknown output "evnt"'),
        ({"formula": lambda self: 1}, "formula must give a dictionary"),
        (drawing(lambda b: b.powers("x", 3).T), r'draw gives "x" the shape \(3, 37\)'),
        (drawing(lambda b: b.powers("x", 3).sum()), r'draw gives "x" the shape \(\)'),
        ({"draw": lambda self, b: {"t": b.powers("x")}}, 'draw gives "t", which is also a parameter'),
        (drawing(lambda b: b.powers("x", 3)), r'per_block gives "event" the shape \(37, 3\)'),
        (
            drawing(lambda b: b.powers("x", channel="rice")),
            'in draw, blocks.powers: "x": unknown channel "rice"',
        ),
        (drawing(lambda b: b.gains("x", channel="rician", k=1)), 'in draw.* of the channel rician, "k"'),
        (drawing(lambda b: b.gains("x", channel="rician")), "in draw.* needs k_factor"),
        (drawing(lambda b: b.gains("x", channel="nakagami", m=0)), "in draw.*m: 0 is not allowed"),
        (drawing(lambda b: b.gains("x", m=2)), "in draw.*Give `channel` too"),
        (drawing(lambda b: b.gains("x") * b.powers("x")), "in draw.*Give each array its own name"),
        (drawing(lambda b: b.bob.snr), "in draw, a model has no pilot"),
        (drawing(lambda b: np.random.rand(b.size)), 'draw takes "x" from NumPy.* global random state'),  # noqa: NPY002
        (drawing(lambda b: np.random.default_rng().random(b.size)), 'draw takes "x" from a generator of its'),
        (
            drawing(lambda b: np.random.default_rng(1).random(b.size)),
            'draw gives the same "x" for every seed',
        ),
        ({"per_block": lambda self, x: x / x.mean()}, 'per_block gives a block\'s "event" from other blocks'),
        ({"per_block": lambda self, x: np.max(x, 0) < 0}, 'per_block gives "event" as one number for all'),
        ({"per_block": lambda self, x: x + 1j}, 'per_block must give real values.* "event" is complex'),
        ({"per_block": lambda self, x: (x, x)}, "per_block gives 2 values"),
        ({"per_block": lambda self, x: {"other": x}}, 'per_block gives an unknown output "other"'),
        ({"outputs": ("event", "rate")}, 'neither per_block nor formula gives the output "rate"'),
        (
            {"outputs": GIVEN, "per_block": lambda self, x: (x, x)},
            '"event" is given "sends", so per_block must',
        ),
        ({"outputs": GIVEN[:1]}, '"event" is given an unknown output "sends"'),
        ({"names": ("t", "seed")}, '"seed" sets the simulation'),
    ],
)
@pytest.mark.filterwarnings('ignore:"seed" is both')
def test_a_faulty_model_is_refused_by_its_name_method_and_cause(parts, message):
    plugin = model(**parts)
    with pytest.raises(InputError, match=f"model mine: {message}"):
        run(blocks=100)
    with pytest.raises(secpipe.testing.ContractError, match=message):
        secpipe.testing.check_plugin(plugin)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (
            lambda b: b.powers("x")[:, 0] * b.rng.poisson(3),
            "numbers from blocks.rng that all blocks then share",
        ),
        (lambda b: b.powers("x")[:, 0] / np.linalg.norm(b.gains("h", 2)), 'a block\'s "x" from other blocks'),
    ],
)
def test_a_draw_that_ties_its_blocks_together_gets_a_warning(draw, message):
    model(**drawing(draw))
    with pytest.warns(SecpipeWarning, match=message):
        run(blocks=100)


def test_the_subcommand_says_where_a_formula_is_refuted(cli):
    model(formula=lambda self, t: {"event": t})
    told = cli("mine", "t=[1e-3, 0.5]", "blocks=1e4", "--plugin", DATA / "two_hops.py").err
    assert (
        "disagrees with the formulas in 1 of 2 comparisons. The worst: event at t = 0.5 is 0.5 by formula, "
        "and 0." in told
    )


def test_without_a_formula_it_needs_blocks():
    model()
    with pytest.raises(InputError, match="blocks: the model mine has no formula"):
        run()


def test_check_plugin_finds_a_wrong_formula():
    secpipe.testing.check_plugin(model(formula=lambda self, t: {"event": -np.expm1(-t)}), t=[0.1, 2])
    with pytest.raises(secpipe.testing.ContractError, match=r"event at t = 0.1 is 0.1 by formula, and 0.09"):
        secpipe.testing.check_plugin(model(formula=lambda self, t: {"event": t}), t=[0.001, 0.1])


def test_check_plugin_says_when_it_could_check_nothing_at_the_callers_line():
    with pytest.warns(SecpipeWarning, match="event is too rare to check") as caught:
        secpipe.testing.check_plugin(model(formula=lambda self, t: {"event": t / 10}), t=1e-6)
    assert caught[0].filename == __file__
    with pytest.raises(secpipe.testing.ContractError):
        secpipe.testing.check_plugin(
            model(formula=lambda self, t: {"event": t / 10}), t=1e-6, sampling="importance"
        )


def test_a_metric_takes_given_and_a_dictionary_too():
    @secpipe.register
    class Excess(secpipe.Metric):
        name = "excess"
        outputs = (Variable("excess", "Excess", given="leaks"), Variable("leaks", "Leaks"))

        def per_block(self, snr_eve):
            return {"leaks": below(3, snr_eve), "excess": snr_eve - 3}

    result = secpipe.run_stage("excess", scenario=3, snr_bob_db=0, snr_eve_db=10, blocks=1e5, **SURE)
    assert (result.excess, result.leaks) == pytest.approx((10, np.exp(-0.3)))
    assert covers(result, "excess", 10)


@pytest.mark.filterwarnings("ignore:a few blocks dominate the mean of leakage at 2 points")
def test_short_packets_match_the_authors_code_and_quadrature():
    load_plugins(ROOT / "examples" / "short_packets" / "short_packets.py")
    rows = list(csv.DictReader((DATA / "short_packet.csv").read_text().splitlines()))
    table = {key: xr.DataArray([float(row[key]) for row in rows], dims="row") for key in rows[0]}
    leakage, theirs = table.pop("leakage"), table.pop("mostly_leaks")
    result = secpipe.run_stage("short_packets", **table, blocks=5e5, **SURE)
    np.testing.assert_allclose(result.mostly_leaks, theirs, rtol=5e-6)
    assert covers(result, "leakage", leakage)
