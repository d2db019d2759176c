# @package _global_
defaults:
  - /scenario: silent_eve
  - _self_

title: Antennas, artificial noise and stale estimates
description: >
  He and Zhou (2013) give Alice and Bob one antenna each, and an estimate that is still true when the data
  are sent. What do more antennas gain, what does jamming Eve gain, and what does an aged estimate cost?
  These designs are secpipe's extensions. Figures are at the paper's operating point (Bob 10 dB, a silent
  Eve at 0 dB, alpha 5, epsilon 0.05, delta 0.1) unless stated.

parameters:
  scheme: [non_adaptive, adaptive]

experiments:
  antennas:
    stage: simulate
    sweep: {link: tas_mrc, alice_antennas: [1, 4], bob_antennas: "1:8", seed: 1}
  noise:
    sweep: &noise
      scenario: artificial_noise
      snr_eve_db: 10
      alice_antennas: [2, 4, 8]
      signal_share: {start: 0.01, stop: 1, step: 0.01}
  noise_simulated:
    stage: simulate
    sweep: {<<: *noise, signal_share: "0.1:0.2:0.9", seed: 2}
  best_share:
    sweep: {<<: *noise, scheme: adaptive, signal_share: {optimise: [0.01, 1]}, snr_eve_db: "-10:1:20"}
  stale:
    sweep: &stale
      link: outdated
      snr_bob_db: [10, 15, 20]
      time_correlation: {start: 0, stop: 1, step: 0.01}
  stale_simulated:
    stage: simulate
    sweep: {<<: *stale, time_correlation: [0.2, 0.4, 0.6, 0.8, 0.9, 1], seed: 3}

figures:
  antennas:
    experiment: antennas
    x: bob_antennas
    y: throughput
    color: alice_antennas
    style: scheme
    caption: Bob combines his antennas, and Alice picks the best of hers.
  noise:
    experiment: noise
    simulation: noise_simulated
    x: signal_share
    y: throughput
    color: alice_antennas
    style: scheme
    mark: max
    caption: Eve is as strong as Bob (10 dB). Alice beams a share of her power at Bob, and sends the rest as noise.
  best_share:
    experiment: best_share
    x: snr_eve_db
    y: signal_share
    color: alice_antennas
    caption: The share of Alice's power that is best spent on the signal, with adaptive rates. The rest is noise.
  stale:
    experiment: stale
    simulation: stale_simulated
    x: time_correlation
    y: throughput
    color: snr_bob_db
    style: scheme
    caption: The channel changes between the pilot and the data. At a correlation of 1 it does not.

claims:
  bob_gains:
    text: Each further antenna of Bob's adds throughput.
    experiment: antennas
    rises: bob_antennas
    show:
      Factor gained by a second antenna, at constant rates:
        select: {scheme: non_adaptive, alice_antennas: 1, bob_antennas: 2}
        over: {select: {bob_antennas: 1}}
  combining_beats_selecting:
    text: Four antennas gain more at Bob, who combines them, than at Alice, who only picks one.
    experiment: antennas
    select: {alice_antennas: 1, bob_antennas: 4}
    above: {select: {alice_antennas: 4, bob_antennas: 1}}
  noise_pays:
    text: Against an Eve as strong as Bob, half the power as noise beats beamforming alone.
    experiment: noise
    select: {signal_share: 0.5}
    above: {select: {signal_share: 1}}
    show:
      Factor gained with four antennas and adaptive rates:
        select: {scheme: adaptive, alice_antennas: 4}
        over: {select: {signal_share: 1}}
  more_noise_for_a_stronger_eve:
    text: The stronger Eve is, the more of Alice's power is best spent on noise.
    experiment: best_share
    variable: signal_share
    never_rises: snr_eve_db
    tolerance: 1e-6
    show:
      Best share for the signal with four antennas, when Eve is as strong as Bob:
        select: {alice_antennas: 4, snr_eve_db: 10}
  staleness_costs:
    text: From a correlation of 0.7 up, a fresher estimate gives adaptive rates more throughput.
    experiment: stale
    select: {scheme: adaptive, time_correlation: {from: 0.7}}
    rises: time_correlation
    show:
      Share of adaptive throughput left at a correlation of 0.9, at 10 dB:
        select: {scheme: adaptive, snr_bob_db: 10, time_correlation: 0.9}
        over: {select: {time_correlation: 1}}
  useless_estimate:
    text: With no correlation left, adapting the rates gains nothing.
    experiment: stale
    select: {scheme: adaptive, time_correlation: 0}
    equals: {select: {scheme: non_adaptive}}
    tolerance: 1e-8
  antennas_agrees:
    text: Simulated antennas confirm the designs.
    experiment: antennas
    agrees: true
  noise_simulated_agrees:
    text: Simulated beams and noise confirm the designs.
    experiment: noise_simulated
    agrees: true
  stale_simulated_agrees:
    text: A simulated ageing channel confirms the designs at 15 and 20 dB, where Alice sends often.
    experiment: stale_simulated
    select: {snr_bob_db: [15, 20], time_correlation: {from: 0.6, to: 0.9}}
    agrees: true
