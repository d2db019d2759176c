title: How tight are the usual bounds on a chosen relay?
plugins: [selection.py]
parameters: {relays: [1, 3]}

experiments:
  curves: {stage: selection, sweep: {snr_db: 0:0.25:20}}
  check: {stage: selection, sweep: {snr_db: 0:4:20, blocks: 4e6, sampling: importance}}

figures:
  outage:
    experiment: curves
    simulation: check
    x: snr_db
    y: outage
    color: relays
    yscale: log
    caption: The exact outage with its bound, approximation and asymptote.

claims:
  confirmed:
    text: Simulation confirms the closed form to 20%, and the bound lies below it.
    experiment: check
    agrees: true
    relative_tolerance: 20%
