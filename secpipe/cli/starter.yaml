# Run this with `secpipe run study.yaml`, and open reports/study/index.html.
# `secpipe list` shows every scenario, scheme and stage, with its parameters.
title: Does more pilot power help?

parameters:                  # offered to every experiment
  snr_eve_db: 0 dB
  epsilon: 0.05              # secrecy outage limit
  delta: 0.1                 # connection outage limit
  rate_b: 2
  rate_s: 1

experiments:
  pilot:
    stage: design
    sweep:                   # each list or range becomes an axis of data/study/pilot.nc
      scenario: [estimating_eve, informed_eve]
      snr_bob_db: 5:5:20     # start:step:stop, as in MATLAB
      alpha: [{start: 0.1, stop: 100, num: 200, scale: log}, inf]

figures:                     # optional; each axis needs a role, or a value under `select`
  pilot:
    kind: line
    experiment: pilot
    x: alpha
    y: throughput
    color: snr_bob_db
    style: scenario
    caption: Throughput against pilot power.

claims:                      # optional; the report checks each against the data
  no_harm:
    text: When Eve knows her channel anyway, a stronger pilot never hurts.
    select: {scenario: informed_eve}
    never_falls: alpha
