title: What does alternating optimisation gain?
plugins: [phases.py]

experiments:
  schemes:
    stage: phases
    sweep: {elements: 16:16:64, scheme: [alternating, random, direct], blocks: 200}

figures:
  rate: {x: elements, y: rate, color: scheme, caption: The rate against two baselines.}
  convergence:
    x: iteration
    y: progress
    color: elements
    select: {scheme: alternating}
    caption: The mean rate after each iteration.

tables:
  rates: {variables: [sim_rate], columns: scheme, digits: 3}

claims:
  gains:
    text: Alternating optimisation beats random phases by a bit or more.
    variable: sim_rate
    select: {scheme: alternating}
    minus: {select: {scheme: random}}
    above: 1
