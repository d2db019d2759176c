title: What does an Eve near the relay cost?
plugins: [relay.py]

parameters:
  scenario: relay
  snr_bob_db: 20          # of each hop
  snr_eve_db: 0
  alpha: 5
  epsilon: 0.05
  delta: 0.1
  overhead: 1             # two time slots for one block
  samples: 1e5

experiments:
  closer:
    stage: simulate
    sweep: {closer_db: -5:5:15, scheme: [non_adaptive, adaptive]}

figures:
  closer:
    x: closer_db
    y: throughput
    color: scheme
    caption: Throughput as Eve moves toward the relay.

claims:
  closer_costs:
    text: The better Eve hears the relay, the less is sent in secret.
    falls: closer_db
  delivered:
    text: Fresh blocks confirm the designs.
    agrees: [throughput, p_so]
