title: A max-min power split
plugins: [power_split.py]
parameters: {snr_db: 20, distance: [10, 15, 20, 30, 40], blocks: 1e5, derive: {worst: = min(rate)}}

experiments:
  fair:
    stage: power_split
    sweep: {share: {optimise: [0, 1], size: 5}, maximise: worst, subject_to: [sum(share) == 1]}
  equal: {stage: power_split, sweep: {share: [0.2, 0.2, 0.2, 0.2, 0.2]}}

figures:
  rates:
    experiment: fair
    x: distance
    y: rate
    label: Max-min split
    layers: [{experiment: equal, label: Equal split}]
    caption: Each user's rate.

tables:
  shares: {experiment: fair, variables: [distance, share, rate, sim_rate], digits: 3}

claims:
  level: {text: The best split gives all users one rate., experiment: fair, variable: rate, constant: user, tolerance: 1e-6}
  fairer: {text: It lifts the worst user., experiment: fair, variable: worst, above: {experiment: equal}}
  confirmed: {text: Simulation confirms each rate to 2%., experiment: fair, agrees: true, relative_tolerance: 2%}
