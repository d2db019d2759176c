# @package _global_
defaults:
  - /scenario: paper_link
  - /sweep@experiments.feedback.sweep: bob_snr
  - _self_

title: Beyond the paper
description: >
  Three questions that He and Zhou (2013) leave open. What is Eve's feedback worth once the rates can
  be chosen? What does it cost when her channel is correlated with Bob's? And how many bits of
  feedback from Bob are enough? These designs are secpipe's extensions, not results of the paper.
  Figures are at its operating point (Bob 10 dB, Eve 0 dB, alpha 5, epsilon 0.05, delta 0.1) unless stated.

experiments:
  feedback:
    sweep: &feedback
      scenario: [estimating_eve, informed_eve, silent_eve]
      scheme: [non_adaptive, adaptive]
  feedback_simulated:
    stage: simulate
    sweep: {<<: *feedback, snr_bob_db: "0:5:30", seed: 1, blocks: 1e6}
  correlation:
    sweep: &correlation
      scenario: correlated_eve
      snr_bob_db: [5, 10, 15]
      scheme: [non_adaptive, adaptive]
      correlation: {start: 0, stop: 1, step: 0.01}
  correlation_simulated:
    stage: simulate
    sweep: {<<: *correlation, correlation: "0:0.2:1", seed: 2}
  window:
    sweep: &window
      scenario: correlated_eve
      snr_bob_db: [5, 10, 15]
      scheme: [non_adaptive, window]
      correlation: {start: 0, stop: 1, step: 0.02}
  window_simulated:
    stage: simulate
    sweep: {<<: *window, correlation: "0:0.2:1", seed: 4}
  bits:
    sweep: &bits {scenario: silent_eve, scheme: quantised, snr_bob_db: [5, 10, 15, 20], feedback_bits: "1:6"}
  bits_simulated:
    stage: simulate
    sweep: {<<: *bits, seed: 3}
  table:
    stage: rate_schedule
    sweep: {scenario: silent_eve, scheme: quantised, feedback_bits: [1, 2, 3], estimate_bob: "0:0.05:40"}

figures:
  feedback:
    kind: line
    experiment: feedback
    simulation: feedback_simulated
    x: snr_bob_db
    y: throughput
    color: scenario
    style: scheme
    caption: What Eve's feedback is worth. The informed and the silent Eve differ only in whether she reports her estimate.
  correlation:
    kind: line
    experiment: correlation
    simulation: correlation_simulated
    x: correlation
    y: throughput
    color: snr_bob_db
    style: scheme
    caption: What correlation costs. Constant rates above one threshold lose, since Bob's best blocks are Eve's too; adaptive rates can use what his estimate tells of her.
  window:
    kind: line
    experiment: window
    simulation: window_simulated
    x: correlation
    y: throughput
    color: snr_bob_db
    style: scheme
    caption: Constant rates can use that knowledge too, if Alice also skips the blocks in which Bob's estimate is very high.
  bits:
    kind: line
    experiment: bits
    simulation: bits_simulated
    x: feedback_bits
    y: throughput
    color: snr_bob_db
    caption: How many feedback bits are enough. One bit is the non-adaptive design.
  table:
    kind: line
    experiment: table
    x: estimate_bob
    y: secret_rate
    color: feedback_bits
    caption: The quantised rate tables. Alice waits where the rate is zero.

claims:
  feedback_worth:
    text: Eve's feedback raises throughput at every SNR.
    experiment: feedback
    select: {scenario: informed_eve}
    over: {select: {scenario: silent_eve}}
    above: 1
    show:
      Factor gained with constant rates:
        select: {snr_bob_db: 10, scheme: non_adaptive}
        over: {select: {scenario: silent_eve}}
      With adaptive rates:
        select: {snr_bob_db: 10, scheme: adaptive}
        over: {select: {scenario: silent_eve}}
      With adaptive rates, if Eve also decodes with her estimate:
        select: {snr_bob_db: 10, scheme: adaptive, scenario: estimating_eve}
        over: {select: {scenario: silent_eve}}
  feedback_suits_adaptive:
    text: Feedback adds more throughput to adaptive rates than to constant ones.
    experiment: feedback
    select: {scenario: informed_eve}
    minus: {select: {scenario: silent_eve}}
    rises: scheme
  correlation_cost:
    text: Correlation of up to 0.8 costs throughput at constant rates and one threshold, at 5 and at 10 dB.
    experiment: correlation
    select: {scheme: non_adaptive, snr_bob_db: [5, 10], correlation: {to: 0.8}}
    falls: correlation
    show:
      Share of that throughput left at 0.5:
        select: {snr_bob_db: 10, correlation: 0.5}
        over: {select: {correlation: 0}}
      At 0.8:
        select: {snr_bob_db: 10, correlation: 0.8}
        over: {select: {correlation: 0}}
  window_beats_threshold:
    text: Under strong correlation, one threshold is not the best constant-rate design. A window of Bob's estimates beats it.
    experiment: window
    select: {scheme: window, correlation: {from: 0.7}}
    above: {select: {scheme: non_adaptive}}
    show:
      Factor gained at 10 dB and a correlation of 0.9:
        select: {snr_bob_db: 10, correlation: 0.9}
        over: {select: {scheme: non_adaptive}}
      At 1:
        select: {snr_bob_db: 10, correlation: 1}
        over: {select: {scheme: non_adaptive}}
  window_recovers:
    text: With a window, constant rates win back part of their loss as the correlation nears 1.
    experiment: window
    select: {scheme: window, correlation: {from: 0.94}}
    rises: correlation
  correlation_informs:
    text: Adaptive rates gain from full correlation, because Bob's estimate then tells Alice about Eve.
    experiment: correlation
    select: {scheme: adaptive, correlation: 1}
    above: {select: {correlation: 0}}
    show:
      Adaptive throughput at 0.5, as a share of that at 0:
        select: {snr_bob_db: 10, correlation: 0.5}
        over: {select: {correlation: 0}}
      At 1:
        select: {snr_bob_db: 10}
        over: {select: {correlation: 0}}
  uncorrelated_is_silent:
    text: Without correlation, the design is the silent Eve's.
    experiment: correlation
    select: {correlation: 0, snr_bob_db: [5, 10, 15]}
    equals: {experiment: feedback, select: {scenario: silent_eve}}
    tolerance: 1e-8
  three_bits:
    text: Three feedback bits reach at least 95% of the throughput of unlimited feedback, from 5 to 20 dB.
    experiment: bits
    select: {feedback_bits: 3, snr_bob_db: [5, 10, 15, 20]}
    over: &unlimited {experiment: feedback, select: {scenario: silent_eve, scheme: adaptive}}
    at_least: 0.95
    show:
      Share reached with one bit: {select: {feedback_bits: 1}, over: *unlimited}
      Two: {select: {feedback_bits: 2}, over: *unlimited}
      Three: {over: *unlimited}
      Four: {select: {feedback_bits: 4}, over: *unlimited}
  more_bits_gain:
    text: Each further bit adds throughput.
    experiment: bits
    rises: feedback_bits
  feedback_simulated_agrees:
    text: Simulation confirms the designs with and without Eve's feedback.
    experiment: feedback_simulated
    agrees: true
  correlation_simulated_agrees:
    text: Simulation confirms the designs for a correlated Eve.
    experiment: correlation_simulated
    agrees: true
  window_simulated_agrees:
    text: Simulation confirms the designs with a window.
    experiment: window_simulated
    agrees: true
  bits_simulated_agrees:
    text: Simulation confirms the designs with quantised feedback.
    experiment: bits_simulated
    agrees: true
