title: What the third release gave
plugins: [plugins.py]
parameters: {scenario: silent_eve, snr_bob_db: 15, snr_eve_db: 0}

experiments:
  relays:
    stage: relays
    sweep: {snr_db: "0:10:20", relays: [1, 2], blocks: 70000, seed: 2, derive: {success: = 1 - sim_outage}}
  precise:
    stage: relays
    sweep: {snr_db: [0, 5, 10], relays: 2, precision: 0.02}
  free:
    stage: on_off
    sweep: {gain: [5, 10, 20], rate: {optimise: [0.1, 6]}, blocks: 40000}
  limited:
    stage: on_off
    sweep: {limit: [1e-9, 0.05, 0.2], rate: {optimise: [0.1, 6]}, maximise: throughput, subject_to: [lost <= limit]}
  certified:
    stage: on_off
    sweep:
      limit: [0.05, 0.2]
      rate: {optimise: [0.1, 6]}
      derive: {twice: = 2 * sim_lost}
      maximise: throughput
      subject_to: [twice <= 2 * limit, sim_throughput >= 0.3]
      blocks: 20000
  scattered:
    stage: scatter
    sweep: {density: [1, 4], blocks: 40000}
  floor:
    stage: evaluate
    sweep:
      alpha: inf
      limit: [0.01, 0.1]
      rate_b: {optimise: [0.1, 8]}
      rate_s: 1
      mu_b: = 2^rate_b - 1
      derive: {goodput: = p_tx * rate_s}
      maximise: goodput
      subject_to: [p_so <= limit, p_tx >= 0.5]
  learned:
    sweep: {scheme: non_adaptive, alpha: 5, epsilon: [0.05, 0.2], delta: 0.1, samples: 20000, subject_to: [p_tx >= 0.6]}
  faded:
    stage: secrecy_metrics
    sweep:
      channel: [kappa_mu, alpha_mu, fisher_f, lognormal, burr]
      rate_s: 1
      k_factor: 2
      clusters: 1.5
      nonlinearity: 1.5
      m: 2
      m_s: 4
      spread_db: 4
      shape: 2
      blocks: 40000
  slopes:
    stage: asymptotes
    sweep: {channel: alpha_mu, nonlinearity: [1, 3], clusters: 2, eve_channel: rayleigh, rate_s: 1}
  banded:
    stage: banded
    sweep: {scheme: non_adaptive, alpha: [1, 5], epsilon: 0.05, delta: 0.1}

figures:
  relays: {experiment: relays, x: snr_db, y: [outage, asymptote], color: relays, yscale: log}
  success: {experiment: relays, x: snr_db, y: success, color: relays}
  free: {experiment: free, x: gain, y: rate}
  faded: {experiment: faded, x: channel, y: classical_outage}
  banded: {experiment: banded, x: alpha, y: share}

tables:
  relays: {experiment: relays, variables: [outage, sim_outage, sim_secrecy], columns: relays}
  limited: {experiment: limited, variables: [rate, throughput]}

claims:
  right: {experiment: relays, select: {snr_db: [0, 10]}, agrees: true}
  succeeds: {experiment: relays, variable: success, rises: snr_db}
  gains: {experiment: relays, variable: sim_outage, select: {relays: 2}, over: {select: {relays: 1}}, below: 1}
  nothing: {experiment: limited, variable: throughput, select: {limit: 1e-9}, equals: 0}
  within: {experiment: certified, variable: lost, at_most: 0.2}
  centred: {experiment: scattered, variable: sim_sum, equals: 0, tolerance: 0.1}
  sends: {experiment: floor, variable: p_tx, at_least: 0.5}
  steeper: {experiment: slopes, variable: diversity_order, rises: nonlinearity}
  band: {experiment: banded, variable: sim_share, select: {alpha: 5}, above: 0.5}
