title: A relay that harvests its energy, among Eves on a disc
plugins: [harvesting.py]
parameters: {eves: [1, 3, 8]}

experiments:
  curves: {stage: harvesting, sweep: {snr_db: 0:0.5:40}}
  check: {stage: harvesting, sweep: {snr_db: 0:5:40, blocks: 2e5}}

figures:
  outage:
    {experiment: curves, simulation: check, x: snr_db, y: outage, color: eves,
     caption: The secrecy outage of the blocks that the relay decodes.}

claims:
  confirmed: {text: Simulation confirms both formulas., experiment: check, agrees: true}
