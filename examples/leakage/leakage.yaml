title: How much does Eve learn?
plugins: [leakage.py]
parameters: {scenario: silent_eve, snr_bob_db: 20, rate_b: [3, 4], rate_s: 1}

experiments:
  curves:
    stage: leakage
    sweep: {snr_eve_db: -5:0.25:20}
  check:
    stage: leakage
    sweep: {snr_eve_db: -5:5:20, blocks: 1e5, sampling: importance}

figures:
  leakage: {experiment: curves, simulation: check, x: snr_eve_db, color: rate_b, yscale: log}

claims:
  confirmed: {text: Simulation confirms every curve., experiment: check, agrees: true}
