# @package _global_
defaults:
  - /scenario: paper_link
  - /sweep@experiments.fig1.sweep: pilot_power
  - /sweep@experiments.fig2.sweep: pilot_power
  - /sweep@experiments.fig4.sweep: both_limits
  - /sweep@experiments.fig6.sweep: secrecy_limit
  - /sweep@experiments.fig7.sweep: pilot_power
  - /sweep@experiments.fig8.sweep: both_limits
  - _self_

title: Secure on-off transmission with channel estimation errors
description: >
  Do the formulas of He and Zhou (2013) give the figures and the conclusions of their paper?
  This study draws its eight figures on their own axes, lays the authors' points and simulated markers
  over our curves, and checks each statement of its numerical section against the data.

experiments:
  fig1:
    sweep: &pilot_estimating {scenario: estimating_eve, snr_bob_db: [5, 10, 15, 20]}
  fig1_simulated:
    stage: simulate
    sweep: {<<: *pilot_estimating, alpha: &pilot_markers [0.1, 0.2, 0.5, 1.5, 4, 10, 30, 100, inf], seed: 1}
  fig1_optimum:
    stage: optimal_pilot
    sweep: *pilot_estimating
  fig1_printed_optimum:
    description: The design at the pilot power that the paper prints as best for 10 dB.
    sweep: {scenario: estimating_eve, snr_bob_db: 10, alpha: 2.28}
  fig2:
    sweep: &pilot_informed {scenario: informed_eve, snr_bob_db: [5, 10, 15, 20]}
  fig2_simulated:
    stage: simulate
    sweep: {<<: *pilot_informed, alpha: *pilot_markers, seed: 2}
  weak_bob:
    description: The case that Figs. 1 and 2 leave out, where Bob's link is no better than Eve's.
    sweep: {scenario: [estimating_eve, informed_eve], snr_bob_db: [-5, 0], alpha: *pilot_markers}
  fig3:
    sweep: &comparison
      alpha: [1, 5, inf]
      scenario: [estimating_eve, informed_eve, silent_eve]
      epsilon: {start: 0, stop: 0.5, step: 0.001}
  fig3_simulated:
    stage: simulate
    sweep: {<<: *comparison, epsilon: 0.03:0.07:0.45, seed: 3}
  fig4:
    sweep: {scenario: silent_eve}
  fig5:
    stage: secrecy_frontier
    sweep: {mu_b: 9, alpha: [1, 5, inf], delta: {start: 0.001, stop: 0.6, step: 0.001}}
  fig6:
    sweep: &joint {scenario: silent_eve, alpha: [1, 5], scheme: [non_adaptive, adaptive]}
  fig6_simulated:
    stage: simulate
    sweep: {<<: *joint, epsilon: {start: 1e-4, stop: 1, num: 9, scale: log}, seed: 6}
  fig6_fixed:
    description: Fixed rates at the points of Fig. 6, for comparison.
    sweep: {scenario: silent_eve, alpha: [1, 5], epsilon: "${experiments.fig6.sweep.epsilon}"}
  fig7:
    stage: best_secrecy
    sweep: {scenario: silent_eve, target_throughput: [0.2, 0.5], scheme: [non_adaptive, adaptive]}
  fig8:
    sweep: {scenario: silent_eve, scheme: non_adaptive}

  # The same designs again, where the paper's axes need another grid than the claims do.
  fig1_drawn:
    sweep: &drawn_estimating
      scenario: ${experiments.fig1.sweep.scenario}
      snr_bob_db: ${experiments.fig1.sweep.snr_bob_db}
      alpha: &drawn_pilots [0.002:0.002:0.2, 0.205:0.005:6]
  fig1_markers:
    stage: simulate
    sweep: {<<: *drawn_estimating, alpha: 0.5:5.5, seed: 11}
  fig2_drawn:
    sweep: &drawn_informed
      scenario: ${experiments.fig2.sweep.scenario}
      snr_bob_db: ${experiments.fig2.sweep.snr_bob_db}
      alpha: *drawn_pilots
  fig2_markers:
    stage: simulate
    sweep: {<<: *drawn_informed, alpha: 2.5:5.5, seed: 12}
  fig3_drawn:
    sweep: &drawn_comparison
      alpha: ${experiments.fig3.sweep.alpha}
      scenario: ${experiments.fig3.sweep.scenario}
      epsilon: {start: 1e-3, stop: 1, num: 601, scale: log}
  fig3_markers:
    stage: simulate
    sweep: {<<: *drawn_comparison, epsilon: [0.005, 0.03, 0.2, 0.7], seed: 13}
  fig4_drawn:
    sweep: &drawn_limits
      scenario: ${experiments.fig4.sweep.scenario}
      epsilon: {start: 1e-3, stop: 1, num: 46, scale: log}
      delta: {start: 1e-3, stop: 1, num: 31, scale: log}
  fig5_drawn:
    stage: secrecy_frontier
    sweep:
      mu_b: ${experiments.fig5.sweep.mu_b}
      alpha: ${experiments.fig5.sweep.alpha}
      delta: [0.0001:0.0001:0.01, 0.011:0.001:0.7]
  fig8_drawn:
    sweep: {<<: *drawn_limits, scenario: "${experiments.fig8.sweep.scenario}", scheme: "${experiments.fig8.sweep.scheme}"}

figures:
  fig1:
    kind: line
    experiment: fig1_drawn
    simulation: fig1_markers
    x: alpha
    y: throughput
    color: snr_bob_db
    xlim: [0, 6]
    ylim: [0, 1]
    layers:
      - &authors_1
        data: published/he_zhou_2013.csv
        select: {figure: 1}
        label: He and Zhou (2013)
        credit: The authors' own curves, read from the drawings in arXiv:1304.6485v2.
        optional: true  # They are left out of a study at other parameters.
    caption: Scenario 1. A stronger pilot helps Eve's estimate too, so throughput can peak and then fall.
  fig2:
    kind: line
    experiment: fig2_drawn
    simulation: fig2_markers
    x: alpha
    y: throughput
    color: snr_bob_db
    xlim: [0, 6]
    ylim: [0, 0.45]
    layers: [&authors_2 {<<: *authors_1, select: {figure: 2}}]
    caption: Scenario 2. Eve knows her channel anyway, so a stronger pilot can only help.
  fig3:
    kind: line
    experiment: fig3_drawn
    simulation: fig3_markers
    x: epsilon
    y: throughput
    color: alpha
    style: scenario
    xlim: [1e-3, 1]
    ylim: [0, 0.8]
    layers: [&authors_3 {<<: *authors_1, select: {figure: 3}}]
    caption: The three scenarios at fixed rates. With perfect estimation, Scenarios 1 and 2 coincide.
  fig4:
    kind: surface
    experiment: fig4_drawn
    x: epsilon
    y: delta
    z: throughput
    caption: Scenario 3 at fixed rates. The secrecy limit is either met or not.
  fig5:
    kind: region
    experiment: fig5_drawn
    x: delta
    y: epsilon_min
    color: alpha
    ylabel: Secrecy outage limit $\epsilon$
    math: true
    xlim: [0, 0.7]
    ylim: [1e-4, 1]
    layers: [&authors_5 {<<: *authors_1, select: {figure: 5}}]
    caption: The pairs of limits that some constant rates can meet, at a given threshold on Bob's estimate.
  fig6:
    kind: line
    experiment: fig6
    simulation: fig6_simulated
    x: epsilon
    y: throughput
    color: alpha
    style: scheme
    xlim: [1e-3, 1]
    ylim: [0, 2.5]
    layers: [&authors_6 {<<: *authors_1, select: {figure: 6}}]
    caption: Scenario 3 with chosen rates, constant or adaptive.
  fig7:
    kind: line
    experiment: fig7
    x: alpha
    y: epsilon_min
    color: target_throughput
    style: scheme
    select: {alpha: {to: 10}}
    xlim: [0, 10]
    ylim: [0, 0.45]
    layers: [&authors_7 {<<: *authors_1, select: {figure: 7}}]
    caption: The tightest secrecy limit at which a target throughput is still reached.
  fig8:
    kind: surface
    experiment: fig8_drawn
    x: epsilon
    y: delta
    z: throughput
    caption: Scenario 3 with the best constant rates.

tables:
  best_pilot:
    experiment: fig1_optimum
    variables: [alpha_opt, throughput]
    caption: The best pilot power in Scenario 1, and the throughput that it gives.

claims:
  # But for the last, each tolerance is 0.5% of the figure's vertical axis, about the width of a printed line.
  fig1_matches:
    text: Our Fig. 1 lies on the authors' curves.
    experiment: fig1_drawn
    equals: *authors_1
    tolerance: 0.005
  fig2_matches:
    text: Our Fig. 2 lies on the authors' curves.
    experiment: fig2_drawn
    equals: *authors_2
    tolerance: 0.00225
  fig3_matches:
    text: Our Fig. 3 lies on the authors' curves.
    experiment: fig3_drawn
    equals: *authors_3
    tolerance: 0.004
  fig5_matches:
    text: Our Fig. 5 lies on the authors' curves.
    experiment: fig5_drawn
    equals: *authors_5
    relative_tolerance: 0.046
  fig6_matches:
    text: Our Fig. 6 lies on the authors' curves.
    experiment: fig6
    equals: *authors_6
    tolerance: 0.0125
  fig7_matches:
    text: Our Fig. 7 lies on the authors' curves for constant rates.
    experiment: fig7
    select: {scheme: non_adaptive}
    equals: *authors_7
    tolerance: 0.00225
  fig7_adaptive_matches:
    text: Their curves for adaptive rates are ragged, and lie within 1.5% of the axis of ours.
    experiment: fig7
    select: {scheme: adaptive}
    equals: *authors_7
    tolerance: 0.00675
  optimum_10_db:
    text: In Scenario 1 at 10 dB, the best pilot power is printed as 2.28.
    experiment: fig1_optimum
    variable: alpha_opt
    select: {snr_bob_db: 10}
    equals: 2.28
    tolerance: 0.005
    known_difference:
      computed: 2.25483
      tolerance: 5e-6
      note: The paper's own formulas peak slightly lower, on a very flat maximum.
    show:
      Throughput at the computed optimum: {variable: throughput}
      Throughput at 2.28: {experiment: fig1_printed_optimum, variable: throughput}
  optimum_15_db:
    text: At 15 dB, the best pilot power is 0.87.
    experiment: fig1_optimum
    variable: alpha_opt
    select: {snr_bob_db: 15}
    equals: 0.87
    tolerance: 0.005
  optimum_20_db:
    text: At 20 dB, the best pilot power is 0.83.
    experiment: fig1_optimum
    variable: alpha_opt
    select: {snr_bob_db: 20}
    equals: 0.83
    tolerance: 0.005
  rise_to_the_peak:
    text: At 10, 15 and 20 dB, throughput first rises with pilot power.
    experiment: fig1
    select: {snr_bob_db: [10, 15, 20], alpha: {to: 0.82}}
    rises: alpha
  fall_past_the_peak:
    text: Past its peak, more pilot power costs throughput.
    experiment: fig1
    select: {snr_bob_db: [10, 15, 20], alpha: {from: 2.3}}
    falls: alpha
  weak_bob:
    text: When Bob's link is no better than Eve's, little or nothing gets through.
    experiment: weak_bob
    below: 0.05
  informed_never_harmed:
    text: In Scenario 2, more pilot power never lowers throughput.
    experiment: fig2
    never_falls: alpha
  estimating_always_feasible:
    text: Scenario 1 carries some throughput at every secrecy limit, zero included.
    experiment: fig3
    select: {scenario: estimating_eve}
    above: 0
  informed_infeasible:
    text: Scenario 2 carries nothing below its feasible range, which at alpha = 1 starts at exp(-2) = 0.1353.
    experiment: fig3
    select: {scenario: informed_eve, alpha: 1, epsilon: {to: 0.135}}
    equals: 0
  informed_feasible:
    text: Inside that range, Scenario 2 carries some throughput.
    experiment: fig3
    select: {scenario: informed_eve, alpha: 1, epsilon: {from: 0.136}}
    above: 0
  silent_infeasible:
    text: Scenario 3 carries nothing below epsilon = exp(-1) = 0.3679.
    experiment: fig3
    select: {scenario: silent_eve, epsilon: {to: 0.367}}
    equals: 0
  silent_step:
    text: Above that, its throughput is a constant, so the curve is a step.
    experiment: fig3
    select: {scenario: silent_eve, epsilon: {from: 0.368}}
    constant: epsilon
  scenarios_meet:
    text: With so loose a secrecy limit, the three scenarios give the same throughput.
    experiment: fig3
    select: {epsilon: {from: 0.368}}
    constant: scenario
  gap_closes:
    text: The lead of Scenario 1 over Scenario 2 shrinks as pilot power grows, for epsilon from 0.01 to 0.33.
    experiment: fig3
    select: {scenario: estimating_eve, epsilon: {from: 0.01, to: 0.33}}
    minus: {select: {scenario: informed_eve}}
    falls: alpha
  gap_exceptions:
    text: The lead of Scenario 1 over Scenario 2 shrinks with pilot power at any secrecy limit.
    experiment: fig3
    select: {scenario: estimating_eve, epsilon: {from: 0.001, to: 0.367}}
    minus: {select: {scenario: informed_eve}}
    falls: alpha
    known_difference:
      failing: 35
      note: The paper says so, but it grows where Scenario 2 is infeasible, and just before the two meet.
    show:
      Lead at epsilon = 0.001 and alpha = 1: {select: {epsilon: 0.001, alpha: 1}, minus: {select: {scenario: informed_eve}}}
      At alpha = 5: {select: {epsilon: 0.001, alpha: 5}, minus: {select: {scenario: informed_eve}}}
  gap_closed:
    text: With perfect estimation, Scenarios 1 and 2 are the same.
    experiment: fig3
    select: {scenario: estimating_eve, alpha: inf}
    equals: {select: {scenario: informed_eve}}
  step_for_every_delta_low:
    text: In Scenario 3, whatever the reliability limit, throughput is zero below the step.
    experiment: fig4
    select: {epsilon: {to: 0.36}}
    equals: 0
  step_for_every_delta_high:
    text: And it does not depend on the secrecy limit above the step.
    experiment: fig4
    select: {epsilon: {from: 0.38}}
    constant: epsilon
  fixed_delta_helps:
    text: At fixed rates, loosening a tight reliability limit raises throughput.
    experiment: fig4
    select: {epsilon: {from: 0.38}, delta: {to: 0.06}}
    rises: delta
  fixed_delta_saturates:
    text: Loosening it further changes nothing.
    experiment: fig4
    select: {delta: {from: 0.06}}
    constant: delta
  frontier_trade:
    text: At a given threshold, a looser reliability limit never makes the feasible secrecy limit worse.
    experiment: fig5
    never_rises: delta
  frontier_floor:
    text: That trade ends at a floor set by the threshold, exp(-9).
    experiment: fig5
    select: {delta: {from: 0.5}}
    equals: 1.2340980408667956e-4
  pilot_helps_chosen_rates:
    text: With chosen rates in Scenario 3, more pilot power gives more throughput.
    experiment: fig6
    rises: alpha
  adaptive_wins:
    text: Adaptive rates beat the best constant ones, by more than 15% at every point.
    experiment: fig6
    select: {scheme: adaptive}
    over: {select: {scheme: non_adaptive}}
    above: 1.15
  chosen_beats_fixed:
    text: Choosing the rates beats fixing them at 2 and 1.
    experiment: fig6
    above: {experiment: fig6_fixed}
  chosen_always_feasible:
    text: With chosen rates, every positive secrecy limit leaves some throughput.
    experiment: fig6
    above: 0
  pilot_buys_secrecy:
    text: For a target throughput, more pilot power allows a tighter secrecy limit.
    experiment: fig7
    select: {alpha: {from: 1}}
    falls: alpha
  diminishing_returns:
    text: The step from alpha = 1 to 10 gains more secrecy than all the power beyond it.
    experiment: fig7
    select: {alpha: 1}
    minus: {select: {alpha: 10}}
    above: {select: {alpha: 10}, minus: {select: {alpha: inf}}}
  epsilon_always_helps:
    text: With the best constant rates, every loosening of the secrecy limit raises throughput.
    experiment: fig8
    rises: epsilon
  chosen_delta_helps:
    text: Loosening a tight reliability limit raises it too.
    experiment: fig8
    select: {delta: {to: 0.07}}
    rises: delta
  chosen_delta_saturates:
    text: Once the reliability limit is loose, it no longer matters.
    experiment: fig8
    select: {delta: {from: 0.17}}
    constant: delta
  secrecy_matters_more:
    text: From 0.02 for both limits, loosening secrecy to 0.2 gains more than loosening reliability to 0.2.
    experiment: fig8
    select: {epsilon: 0.2, delta: 0.02}
    above: {select: {epsilon: 0.02, delta: 0.2}}
  fig1_simulated_agrees:
    text: Simulation confirms the throughput of Fig. 1, where the pilot is strong enough to send often.
    experiment: fig1_simulated
    select: {alpha: {from: 0.5}}
    agrees: throughput
  fig2_simulated_agrees:
    text: Simulation confirms the throughput of Fig. 2.
    experiment: fig2_simulated
    agrees: throughput
  fig3_simulated_agrees:
    text: Simulation confirms the throughput of Fig. 3.
    experiment: fig3_simulated
    agrees: throughput
  fig6_simulated_agrees:
    text: Simulation confirms the throughput of Fig. 6.
    experiment: fig6_simulated
    agrees: throughput
