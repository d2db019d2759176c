# @package _global_
defaults:
  - /scenario: silent_eve
  - _self_

title: Does the secrecy promise survive other fading?
description: >
  Alice designs for Rayleigh fading and promises a secrecy outage of epsilon. The channel is then
  Rician or Nakagami, with the same mean power. This study simulates what she delivers: points above
  the line of equality break the promise. It then shows the cure, a design learned from samples of the
  channel itself, and what that costs or gains in throughput.

parameters:
  scheme: non_adaptive
  epsilon: {start: 0.001, stop: 1, num: 13, scale: log}
  blocks: 2e6

experiments:
  rayleigh:
    stage: simulate
    sweep: {channel: rayleigh}
  rician:
    stage: simulate
    sweep: {channel: rician, k_factor: [0, 1, 3, 10]}
  nakagami:
    stage: simulate
    sweep: {channel: nakagami, m: [0.5, 0.75, 1, 2]}
  nakagami_cure:
    description: The design for Rayleigh fading, and the one for the channel. Both are learned from as many samples, and tested on the same fresh blocks.
    stage: simulate
    sweep:
      channel: nakagami
      m: [0.5, 2]
      design_for: [rayleigh, channel]
      epsilon: [0.01, 0.02, 0.05, 0.1, 0.2]
      samples: 1e5
      confidence: 0.9999
  rician_cure:
    stage: simulate
    sweep:
      channel: rician
      k_factor: [1, 3]
      design_for: [rayleigh, channel]
      epsilon: [0.01, 0.02, 0.05, 0.1, 0.2]
      samples: 1e5
      confidence: 0.9999

figures:
  rician: &delivered
    kind: line
    experiment: rician
    x: epsilon
    y: sim_p_so
    color: k_factor
    diagonal: true
    yscale: log
    math: true
    xlabel: Promised secrecy outage $\epsilon$
    ylabel: Delivered secrecy outage $p_{so}$
    caption: Rician fading; K = 0 is Rayleigh. Where no block leaked, the bar reaches the upper bound.
  nakagami:
    <<: *delivered
    experiment: nakagami
    color: m
    caption: Nakagami fading; m = 1 is Rayleigh, and a smaller m has a heavier tail.
  throughput:
    kind: line
    experiment: nakagami
    x: epsilon
    y: sim_throughput
    color: m
    caption: The throughput that the same designs deliver under Nakagami fading.
  cure:
    <<: *delivered
    experiment: nakagami_cure
    xscale: log
    color: m
    style: design_for
    caption: Under Nakagami fading, the design made for the channel delivers the promised outage.
  cure_throughput:
    experiment: nakagami_cure
    x: epsilon
    y: sim_throughput
    xscale: log
    color: m
    style: design_for
    caption: Keeping the promise costs throughput where the Rayleigh design broke it, and gains where that design was too careful.
  rician_cure_throughput:
    experiment: rician_cure
    x: epsilon
    y: sim_throughput
    xscale: log
    color: k_factor
    style: design_for
    caption: Under Rician fading, the design made for the channel delivers more.

claims:
  severe_fading_breaks_it:
    text: Fading more severe than Rayleigh breaks every promise of 0.1 or tighter.
    experiment: nakagami
    variable: sim_p_so_low
    select: {m: [0.5, 0.75], epsilon: {to: 0.1}}
    above: {variable: p_so}
    show:
      Delivered for a promise of 0.001, at m = 0.5: {variable: sim_p_so, select: {m: 0.5, epsilon: 0.001}}
  line_of_sight_keeps_it:
    text: A line-of-sight path keeps those promises, since Eve's channel is less often very strong.
    experiment: rician
    variable: sim_p_so_high
    select: {k_factor: [1, 3, 10], epsilon: {to: 0.1}}
    below: {variable: p_so}
    show:
      Delivered for a promise of 0.1, at K = 3: {variable: sim_p_so, select: {k_factor: 3, epsilon: 0.1}}
  loose_promises_turn:
    text: For a loose promise it is the other way round, since her channel is also less often weak.
    experiment: rician
    variable: sim_p_so_low
    select: {k_factor: [1, 3, 10], epsilon: {from: 0.5, to: 0.9}}
    above: {variable: p_so}
    show:
      Delivered for a promise of 0.56, at K = 10: {variable: sim_p_so, select: {k_factor: 10}}
  rayleigh_agrees:
    text: Under Rayleigh fading, simulation confirms the design.
    experiment: rayleigh
    agrees: true
  nakagami_cure_keeps_secrecy:
    text: Under Nakagami fading, the design made for the channel keeps the secrecy limit on fresh blocks.
    experiment: nakagami_cure
    variable: sim_p_so
    select: {design_for: channel}
    at_most: {variable: p_so_high}
    show:
      Delivered for a promise of 0.05: {select: {epsilon: 0.05}}
  nakagami_cure_keeps_reliability:
    text: Under Nakagami fading, it keeps the reliability limit too.
    experiment: nakagami_cure
    variable: sim_p_co
    select: {design_for: channel}
    at_most: 0.1
  rician_cure_keeps_secrecy:
    text: Under Rician fading, the design made for the channel keeps the secrecy limit on fresh blocks.
    experiment: rician_cure
    variable: sim_p_so
    select: {design_for: channel}
    at_most: {variable: p_so_high}
    show:
      Delivered for a promise of 0.05: {select: {epsilon: 0.05}}
  rician_cure_keeps_reliability:
    text: Under Rician fading, it keeps the reliability limit too.
    experiment: rician_cure
    variable: sim_p_co
    select: {design_for: channel}
    at_most: 0.1
  cure_costs:
    text: Under severe fading (m = 0.5), keeping a promise of 0.1 or tighter costs throughput.
    experiment: nakagami_cure
    variable: sim_throughput
    select: {design_for: channel, m: 0.5, epsilon: {to: 0.1}}
    over: &rayleigh_design {select: {design_for: rayleigh}}
    below: 1
    show:
      Share of the Rayleigh design's throughput at epsilon = 0.05: {select: {epsilon: 0.05}, over: *rayleigh_design}
  cure_gains:
    text: Under mild fading (m = 2), the design made for the channel gains throughput.
    experiment: nakagami_cure
    variable: sim_throughput
    select: {design_for: channel, m: 2}
    over: *rayleigh_design
    above: 1
    show:
      Factor gained at epsilon = 0.05: {select: {epsilon: 0.05}, over: *rayleigh_design}
  rician_cure_gains:
    text: So it does with a line of sight (K = 3).
    experiment: rician_cure
    variable: sim_throughput
    select: {design_for: channel, k_factor: 3}
    over: *rayleigh_design
    above: 1
    show:
      Factor gained at epsilon = 0.05: {select: {epsilon: 0.05}, over: *rayleigh_design}
