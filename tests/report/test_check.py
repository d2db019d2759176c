"""`secpipe.check`, on an outage whose value is 1 - exp(-1/snr)."""

import numpy as np
import pytest

import secpipe
from secpipe import InputError, Model, Parameter, Variable, below


class Outage(Model):
    name = "checked_outage"
    parameters = (Parameter("snr", "SNR", low=0), Parameter("slip", "Slip", default=1))
    outputs = (Variable("outage", "Outage"),)

    def draw(self, blocks):
        return {"h": blocks.powers("h")[:, 0]}

    def per_block(self, h, snr):
        return {"outage": below(snr * h, 1)}

    def formula(self, snr, slip):
        return {"outage": -slip * np.expm1(-1 / snr)}


def with_formula(formula, *outputs):
    return type("Changed", (Outage,), {"formula": formula, "outputs": Outage.outputs + outputs})


def related(**relation):
    """A model whose only formula is `slip` times the true value."""
    return with_formula(
        lambda self, snr, slip: {"other": -slip * np.expm1(-1 / snr)}, Variable("other", "Other", **relation)
    )


def test_a_right_formula_agrees_to_the_error_that_was_asked():
    verdict = secpipe.check(Outage, snr=[1, 10, 100], within=0.03)
    assert verdict and verdict.outcome == verdict["outage"].outcome == "agrees"
    assert 0.005 < verdict.error < 0.03
    assert (np.diff(verdict.result.blocks_used) >= 0).all() and verdict.result.blocks_used[-1] > 1e6
    assert str(verdict).startswith("Agrees: the simulation confirms 3 of 3 values to within ")
    assert "<td" in verdict._repr_html_()


def test_the_worst_point_is_named_and_not_the_first():
    verdict = secpipe.check(Outage, snr=20, slip=[1.1, 7, 0.5])
    assert not verdict and verdict.outcome == "disagrees"
    assert verdict.worst["slip"] == 7 and verdict.worst["snr"] == 20
    assert 6 < verdict.error < 8
    assert "at slip = 7 is 0.3414 by formula" in str(verdict)


def test_the_limit_of_blocks_leaves_it_unresolved():
    verdict = secpipe.check(Outage, snr=100, blocks=1000)
    assert verdict.outcome == "unresolved" and not verdict and verdict.error > 0.2
    assert "blocks a point would check the rest" in str(verdict)


def test_a_rare_point_alone_turns_to_importance_sampling():
    verdict = secpipe.check(Outage, snr=[2, 1e8], within=0.3)
    assert verdict and verdict.result.sampling.values.tolist() == ["plain", "importance"]
    assert secpipe.check(Outage, snr=1e8, slip=1.5).outcome == "disagrees"


@pytest.mark.parametrize(
    ("relation", "slip", "outcome"),
    [
        ({"lower_bound_of": "outage"}, 0.5, "agrees"),
        ({"lower_bound_of": "outage"}, 1, "agrees"),
        ({"lower_bound_of": "outage"}, 1.2, "disagrees"),
        ({"upper_bound_of": "outage"}, 2, "agrees"),
        ({"upper_bound_of": "outage"}, 0.8, "disagrees"),
        ({"approximates": "outage", "within": 0.2}, 1.1, "agrees"),
        ({"approximates": "outage", "within": 0.2}, 0.7, "disagrees"),
        ({"approximates": "outage"}, 2, "unresolved"),
        ({"asymptote_of": "outage"}, 2, "unresolved"),
    ],
)
def test_a_formula_is_judged_as_what_it_is(relation, slip, outcome):
    verdict = secpipe.check(related(**relation), snr=5, slip=slip)
    assert verdict.outcome == outcome
    assert np.isnan(verdict.error)
    assert verdict["other"].error == pytest.approx(abs(slip - 1), abs=0.15)


def test_an_asymptote_is_reported_where_it_is_closest_and_does_not_count():
    model = with_formula(
        lambda self, snr: {"outage": -np.expm1(-1 / snr), "slope": 1 / snr},
        Variable("slope", "Asymptote", asymptote_of="outage"),
    )
    verdict = secpipe.check(model, snr=[0.5, 5, 1])
    assert verdict and verdict.error < 0.05
    assert verdict["slope"].worst["snr"] == 5
    assert verdict["slope"].error == pytest.approx(0.2 / -np.expm1(-0.2) - 1, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*(NaN|no value|not a number)")
def test_a_point_without_a_value_leaves_it_unresolved():
    model = with_formula(lambda self, snr: {"outage": np.nan if snr == 3 else -np.expm1(-1 / snr)})
    verdict = secpipe.check(model, snr=[1, 3])
    assert verdict.outcome == "unresolved" and "has no value at 1 of 2 points" in str(verdict)


@pytest.mark.parametrize("value", [0, -3e-15])
@pytest.mark.filterwarnings("ignore:.*probability")
def test_a_formula_that_has_cancelled_is_not_refuted(value):
    model = with_formula(lambda self: {"outage": value})
    result = secpipe.check(model, snr=1e16, blocks=4e5, sampling="importance")
    assert result.outcome == "unresolved" and result.result.sim_outage_low > 0
    assert secpipe.check(model, snr=100).outcome == "disagrees"


def test_a_finished_result_and_todays_formula_are_judged_by_its_draws():
    slipped = secpipe.register(with_formula(lambda self, snr: {"outage": 1 / snr}))
    result = secpipe.run_stage(slipped.name, snr=[1, 4], blocks=2e5)
    assert secpipe.check(result).outcome == "disagrees"
    mended = secpipe.check(Outage, simulation=result)
    assert mended and mended.result.sim_outage.equals(result.sim_outage)
    assert secpipe.check(Outage, simulation=result, within=0.001).outcome == "unresolved"


def test_a_model_with_its_own_within_is_checked_through_its_result():
    class Own(Outage):
        parameters = (*Outage.parameters, Parameter("within", "Radius"))

    with pytest.raises(InputError, match=r"check\(run_stage"):
        secpipe.check(Own, snr=1, within=0.1)
    result = secpipe.run_stage(secpipe.register(Own).name, snr=1, within=30, blocks=1e5)
    assert secpipe.check(result, within=0.1)


def test_the_papers_formulas_are_checked_too():
    call = {
        "scenario": "silent_eve",
        "snr_bob_db": 10,
        "snr_eve_db": 0,
        "alpha": 5,
        "epsilon": 0.5,
        "delta": 0.1,
        "rate_b": 2,
        "rate_s": 1,
    }
    assert secpipe.check("simulate", scheme="fixed", within=0.2, **call)
    assert "no point is feasible" in str(secpipe.check("simulate", scheme="fixed", **call | {"epsilon": 0.1}))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ({"within": 0}, "within"),
        ({"within": 5}, "within"),
        ({"within": [0.1, 0.2]}, "within: give one number"),
        ({"precision": 0.1}, "precision"),
        ({"simulation": "x.nc"}, "simulation: give a Dataset"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(InputError, match=words):
        secpipe.check(Outage, snr=1, **call)


@pytest.mark.parametrize(
    ("relation", "words"),
    [
        ({"lower_bound_of": "outge"}, "outge"),
        ({"lower_bound_of": "other"}, "other"),
        ({"approximates": "outage", "within": 10}, "within is 10"),
        ({"upper_bound_of": "outage", "within": 0.1}, "`within` goes with `approximates`"),
        ({"upper_bound_of": "outage", "asymptote_of": "outage"}, "Keep one"),
    ],
)
def test_a_bad_relation_is_named(relation, words):
    with pytest.raises(InputError, match=words):
        secpipe.check(related(**relation), snr=1)


def test_what_has_nothing_to_compare_is_refused():
    with pytest.raises(InputError, match="simulates nothing"):
        secpipe.check("design")
    with pytest.raises(InputError, match="no formula"):
        secpipe.check(with_formula(lambda self: {"x": 1}, Variable("x", "X")), snr=1)


def test_check_plugin_warns_of_what_could_have_passed():
    with pytest.warns(UserWarning, match="an error of 10% could have passed.*secpipe.check"):
        secpipe.testing.check_plugin(Outage, snr=1e4, slip=1.2)
    with pytest.warns(UserWarning, match="nothing was compared"):
        secpipe.testing.check_plugin(related(asymptote_of="outage"), snr=2)
    with pytest.raises(AssertionError, match="by formula"):
        secpipe.testing.check_plugin(related(lower_bound_of="outage"), snr=2, slip=1.5)


@pytest.mark.slow
def test_stopping_early_keeps_both_promises():
    def count(outcome, **call):
        return sum(secpipe.check(Outage, seed=seed, **call).outcome == outcome for seed in range(200))

    assert count("disagrees", snr=[3, 30, 100]) <= 2
    assert count("agrees", snr=100, slip=1.05) <= 10
    assert count("agrees", snr=100, slip=0.95) <= 10


def legend_of(figure):
    (legend,) = figure.legends or [figure.axes[0].get_legend()]
    return [text.get_text() for text in legend.get_texts()]


def test_related_formulas_are_drawn_with_their_output():
    model = with_formula(
        lambda self, snr: {"outage": -np.expm1(-1 / snr), "low": 1 / (1 + snr), "slope": 1 / snr},
        Variable("low", "Bound", lower_bound_of="outage"),
        Variable("slope", "Asymptote", asymptote_of="outage"),
    )
    result = secpipe.run_stage(secpipe.register(model).name, snr=[0.01, 1, 10], blocks=1000)
    figure = secpipe.plot(result, x="snr", y="outage", yscale="log")
    assert legend_of(figure) == ["Exact", "Bound", "Asymptote", "Simulated, 95% CI"]
    styles = {
        line.get_linestyle(): line.get_ydata() for line in figure.axes[0].lines if len(line.get_ydata()) == 3
    }
    np.testing.assert_allclose([styles["--"], styles[":"]], [result.low, result.slope])
    assert figure.axes[0].get_ylim()[1] < 2


def test_a_bound_alone_is_named_in_the_legend_and_its_output_on_the_axis():
    result = secpipe.run_stage(secpipe.register(related(upper_bound_of="outage")).name, snr=[1, 10])
    figure = secpipe.plot(result, x="snr", y="outage")
    assert (figure.axes[0].get_ylabel(), legend_of(figure)) == ("Outage", ["Other"])
