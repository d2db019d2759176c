title: How large must a reflecting surface be?
plugins: [surface.py]

parameters:
  scenario: surface
  snr_bob_db: -5          # through one element
  snr_eve_db: -5
  alpha: 50
  epsilon: 0.05
  delta: 0.1
  samples: 5e4

experiments:
  elements:
    stage: simulate
    sweep: {elements: [4, 6, 8, 12, 16], scheme: [non_adaptive, adaptive], blocks: 3e4}

figures:
  elements:
    x: elements
    y: throughput
    color: scheme
    caption: Each element serves Bob and Eve equally well, but only Bob's paths add in phase.

claims:
  elements_gain:
    text: A larger surface gives more secret throughput.
    rises: elements
  delivered:
    text: Fresh blocks confirm the designs' throughput.
    agrees: throughput
