title: A covert link under a friendly jammer
plugins: [covert.py]
parameters: {snr_db: 10}

experiments:
  curves: {stage: covert, sweep: {jam_db: 0:0.5:45}}
  check: {stage: covert, sweep: {jam_db: 0:5:45, blocks: 1e5}}

figures:
  window:
    {experiment: curves, simulation: check, x: jam_db, y: [error, outage],
     ylabel: Probability, customise: finish.py,
     caption: "Bob hears the jammer 20 dB weaker than the warden does, so there is a range that hides Alice and spares him."}

claims:
  confirmed: {text: Simulation confirms both formulas., experiment: check, agrees: true}
