title: What the second release gave
plugins: [plugins.py]
parameters: {scenario: silent_eve, snr_bob_db: 15, snr_eve_db: 0, alpha: 5, epsilon: 0.2, delta: 0.1, scheme: non_adaptive}

experiments:
  linked:
    sweep:
      link: combining
      branches: [1, 2]
      distance: [10, 20, 40]
      snr_bob_db: = 45 - 20 * log10(distance)
  searched:
    sweep:
      snr_bob_db: [5, 10, 15]
      pilot_length: {optimise: [0.1, 100]}
      overhead: = pilot_length / 100
      maximise: throughput
  learned:
    sweep: {scenario: relay, snr_bob_db: [15, 20, 25], epsilon: [0.2, 1e-5], samples: 20000, seed: 3}
  checked:
    stage: simulate
    sweep: {snr_bob_db: [10, 15, 20], alpha: inf, channel: weibull, shape: 1.5, design_for: [rayleigh, channel], blocks: 40000}
  leaked:
    stage: leakage
    sweep: {snr_eve_db: [0, 5, 10], channel: weibull, shape: 1.5, eve_shape: 2, alpha: inf, blocks: 40000}
  classical:
    stage: secrecy_metrics
    sweep: {snr_bob_db: [5, 10, 15], rate_s: 1, blocks: 40000, seed: 7}
  replayed:
    stage: simulate
    sweep: {trace: trace.csv, snr_bob_db: [15, 20], epsilon: 0.4, delta: 0.3, design_for: [rayleigh, channel]}
  given:
    stage: evaluate
    sweep: {mu_b: [3, 6, inf], rate_b: 2, rate_s: 1}
    keep: [throughput, p_so]
  tightest:
    stage: best_secrecy
    sweep: {target_throughput: [0.5, 1, 9], samples: 20000}

figures:
  linked: {experiment: linked, x: snr_bob_db, color: branches}
  searched: {experiment: searched, x: snr_bob_db, y: pilot_length}
  learned: {experiment: learned, x: snr_bob_db, y: [throughput, p_so], color: epsilon}
  checked: {experiment: checked, x: snr_bob_db, y: p_so, color: design_for}
  leaked: {experiment: leaked, x: leaks, y: sim_leakage_rate, along: snr_eve_db}
  replayed: {experiment: replayed, x: snr_bob_db, color: design_for}

tables:
  searched: {experiment: searched, variables: [pilot_length, overhead, throughput]}
  learned: {experiment: learned, variables: [throughput, p_so], columns: epsilon}
  classical: {experiment: classical, variables: [classical_outage, sim_classical_outage]}

claims:
  more_branches: {experiment: linked, rises: branches}
  certified: {experiment: learned, variable: p_so, select: {epsilon: 0.2}, at_most: 0.2}
  undecided: {experiment: learned, select: {epsilon: 1e-5}, equals: 0}
  sends: {experiment: learned, variable: p_tx, select: {epsilon: 0.2}, above: 0.5}
  matched: {experiment: checked, select: {design_for: channel}, agrees: true}
  mismatched: {experiment: checked, select: {design_for: rayleigh}, agrees: true}
  leakage: {experiment: leaked, variable: sim_leaks, agrees: true}
  falling: {experiment: classical, variable: sim_classical_outage, falls: snr_bob_db}
  on_the_trace: {experiment: replayed, variable: p_tx, above: 0.3}
  silent: {experiment: given, select: {mu_b: inf}, at_most: 0.1}
  reachable: {experiment: tightest, variable: epsilon_min, select: {target_throughput: 0.5}, below: 0.1}
