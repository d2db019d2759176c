title: A MIMO wiretap channel with artificial noise
plugins: [mimo.py]
parameters: {n: [2, 4, 5]}

experiments:
  curves: {stage: mimo, sweep: {snr_db: 0:1:30}}
  check: {stage: mimo, sweep: {snr_db: 0:5:30, blocks: 1e4}}

figures:
  rate:
    {experiment: curves, simulation: check, x: snr_db, color: n,
     caption: "The noise fills four directions. With more antennas than that, Eve gains a clear one."}

claims:
  confirmed: {text: Simulation confirms the formula., experiment: check, agrees: true}
