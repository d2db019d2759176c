title: Secrecy in two-user NOMA
plugins: [noma.py]
parameters: {share: 0.2, m: [1, 2]}

experiments:
  curves: {stage: noma, sweep: {snr_db: 0:0.5:30}}
  check: {stage: noma, sweep: {snr_db: 0:5:30, blocks: 1e6, sampling: importance}}

figures:
  outage:
    {experiment: curves, simulation: check, x: snr_db, y: near_outage, color: m, yscale: log, legend: lower left,
     caption: "The outage levels off, since Eve's SNR grows with the user's."}
  rate: {experiment: check, x: snr_db, y: sim_far_rate, color: m}

claims:
  confirmed: {text: Simulation confirms the outage., experiment: check, agrees: true}
