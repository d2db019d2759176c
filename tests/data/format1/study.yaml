title: A study of format 1
description: Later releases must read this file, and pilot.nc beside it, as they are.
parameters: {snr_bob_db: 10 dB, snr_eve_db: 0, epsilon: 5e-2, delta: 0.1, rate_b: 2, rate_s: 1}
experiments:
  pilot:
    stage: design
    sweep:
      scenario: [estimating_eve, silent_eve]
      alpha: [{start: 0.1, stop: 10, num: 3, scale: log}, 3:2:7, inf]
    shards: 2
figures:
  pilot: {kind: line, experiment: pilot, x: alpha, y: throughput, color: scenario, mark: max, caption: A caption.}
claims:
  known: {select: {scenario: 1, alpha: 5}, equals: 0.5422258382, tolerance: 1e-9}
