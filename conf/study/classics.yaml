# @package _global_
title: The classical secrecy metrics
description: >
  Alice always transmits, and every channel is known exactly. How often does the secrecy capacity fall
  short of 1 bit per channel use, and what is it on average? The metrics are those of Bloch, Barros,
  Rodrigues and McLaughlin (2008). Markers are simulated, by importance sampling where outages are rare.

parameters:
  scenario: silent_eve
  snr_eve_db: 0
  rate_s: 1

experiments:
  antennas:
    stage: secrecy_metrics
    sweep: &antennas {link: tas_mrc, alice_antennas: [1, 2], bob_antennas: [1, 2, 4], snr_bob_db: "0:0.5:50"}
  antennas_simulated:
    stage: secrecy_metrics
    sweep: {<<: *antennas, snr_bob_db: "0:5:50", blocks: 3e4, sampling: importance, seed: 1}
  rician:
    stage: secrecy_metrics
    sweep: &rician {channel: rician, k_factor: [0, 5, 10, 15], snr_bob_db: "0:0.5:50"}
  rician_simulated:
    stage: secrecy_metrics
    sweep: {<<: *rician, snr_bob_db: "0:10:50", blocks: 3e4, sampling: importance, seed: 2}
  nakagami:
    stage: secrecy_metrics
    sweep: &nakagami {channel: nakagami, m: [0.5, 1, 2, 4], snr_bob_db: "0:0.5:50"}
  nakagami_simulated:
    stage: secrecy_metrics
    sweep: {<<: *nakagami, snr_bob_db: "0:5:15", blocks: 2e6, seed: 3}
  distance:
    stage: secrecy_metrics
    description: Both mean SNRs fall with the cube of the distance from Alice, in metres.
    sweep: &distance
      bob_distance: "5:1:100"
      eve_distance: [25, 50, 100]
      snr_bob_db: = 60 - 30 * log10(bob_distance)
      snr_eve_db: = 60 - 30 * log10(eve_distance)
  distance_simulated:
    stage: secrecy_metrics
    sweep: {<<: *distance, bob_distance: "10:15:100", blocks: 1e5, seed: 4}

figures:
  antennas:
    experiment: antennas
    simulation: antennas_simulated
    <<: &outage {x: snr_bob_db, y: classical_outage, yscale: log, ylim: [1e-10, 2]}
    color: bob_antennas
    style: alice_antennas
    caption: Alice picks the best of her antennas, and Bob combines his. The slope is the product of their numbers.
  rician:
    experiment: rician
    simulation: rician_simulated
    <<: *outage
    color: k_factor
    caption: Rician fading on both sides. A line of sight lowers the curve, but not its final slope.
  nakagami:
    experiment: nakagami
    simulation: nakagami_simulated
    <<: *outage
    color: m
    caption: Nakagami fading on both sides, where the slope is m. Its markers are from plain sampling.
  distance:
    experiment: distance
    simulation: distance_simulated
    x: bob_distance
    y: ergodic_secrecy_capacity
    color: eve_distance
    xlabel: Bob's distance (m)
    caption: Fading leaves some secrecy even where Bob is farther away than Eve.

claims:
  diversity:
    text: With two antennas at each end, 10 dB more at Bob lowers the outage by a factor of 10,000.
    experiment: antennas
    select: {alice_antennas: 2, bob_antennas: 2, snr_bob_db: 40}
    over: {select: {snr_bob_db: 50}}
    equals: 1e4
    tolerance: 50
  even_chance:
    text: At equal distances, the secrecy capacity is positive half of the time.
    experiment: distance
    variable: p_positive_capacity
    select: {bob_distance: 50, eve_distance: 50}
    equals: 0.5
  antennas_agrees:
    text: Simulation confirms the outages with antennas, however rare.
    experiment: antennas_simulated
    agrees: true
  rician_agrees:
    text: Simulation confirms the outages under Rician fading, however rare.
    experiment: rician_simulated
    agrees: true
  nakagami_agrees:
    text: Simulation confirms the outages under Nakagami fading.
    experiment: nakagami_simulated
    agrees: true
  distance_agrees:
    text: Simulation confirms the ergodic secrecy capacity.
    experiment: distance_simulated
    agrees: true
