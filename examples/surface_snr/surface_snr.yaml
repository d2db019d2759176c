title: Is a surface's amplitude gamma distributed?
plugins: [surface_snr.py]
parameters: {elements: [4, 8, 16]}

experiments:
  curves: {stage: surface_snr, sweep: {level_db: -10:0.25:26}}
  markers: {stage: surface_snr, sweep: {level_db: -10:2:26, blocks: 1e6}}

figures:
  cdf:
    experiment: curves
    simulation: markers
    x: level_db
    y: cdf
    color: elements
    yscale: log
    ylim: [1e-4, 1.5]
    caption: The distribution function of the SNR.

claims:
  close:
    text: The approximation is nowhere more than 0.01 from the simulated distribution.
    experiment: markers
    variable: sim_cdf
    equals: {variable: gamma}
    tolerance: 0.01
