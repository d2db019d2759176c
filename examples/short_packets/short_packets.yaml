title: What leaks from a short packet?
plugins: [short_packets.py]
parameters: {alpha: [0.7, 1], n: [100, 120]}

experiments:
  curves: {stage: short_packets, sweep: {rho_db: -5:0.25:10}}
  check: {stage: short_packets, sweep: {rho_db: -5:2.5:5, blocks: 1e6}}

figures:
  leakage:
    experiment: curves
    simulation: check
    x: rho_db
    y: mostly_leaks
    color: n
    style: alpha
    yscale: log
    caption: The chance that more than half of a packet leaks, which is the paper's estimate of the mean leakage.
  mean: {experiment: check, x: rho_db, y: sim_leakage, color: n, style: alpha, yscale: log}

claims:
  confirmed: {text: Simulation confirms the closed form., experiment: check, agrees: true}
  theirs:
    text: The closed form is the one that its authors' code gives.
    experiment: curves
    variable: mostly_leaks
    equals:
      data: mamaghani_2024.csv
      credit: M. Tatar Mamaghani, X. Zhou, N. Yang, A. L. Swindlehurst and H. V. Poor, IEEE Trans. Wireless Commun. 23(10), 2024
    relative_tolerance: 1e-4
