title: What does hardware distortion cost?
plugins: [impaired_bob.py]

parameters:
  link: impaired_bob
  scenario: silent_eve
  snr_bob_db: 20
  snr_eve_db: 0
  alpha: 5
  epsilon: 0.05
  delta: 0.1

experiments:
  distortion:
    stage: simulate
    sweep:
      evm: 0:0.05:0.5
      scheme: [non_adaptive, adaptive]

figures:
  distortion:
    x: evm
    y: throughput
    color: scheme
    caption: Throughput against hardware distortion, which keeps Bob's SNR below 1/evm^2.

claims:
  distortion_costs:
    text: More distortion always costs throughput, at constant and at adaptive rates.
    falls: evm
