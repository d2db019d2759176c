# Install this folder with pip first, or add the line:  plugins: [mrc_eve.py]
title: What do Eve's antennas cost?

parameters:
  scenario: mrc_eve
  snr_bob_db: 20
  snr_eve_db: 0
  alpha: 5
  epsilon: 0.05
  delta: 0.1
  rate_b: 4
  rate_s: 1

experiments:
  antennas:
    stage: simulate
    sweep:
      antennas: 1:8
      scheme: [fixed, non_adaptive, adaptive]

figures:
  antennas:
    x: antennas
    y: throughput
    color: scheme
    caption: Throughput against the number of Eve's antennas. Fixed rates keep the secrecy limit only up to three.

claims:
  antennas_cost:
    text: With chosen rates, each antenna of Eve's costs throughput.
    select: {scheme: [non_adaptive, adaptive]}
    falls: antennas
