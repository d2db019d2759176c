# @package _global_
defaults:
  - /scenario: silent_eve
  - _self_

title: Does the secrecy promise survive other fading?
description: >
  Alice designs for Rayleigh fading and promises a secrecy outage of epsilon. The channel is then
  Rician or Nakagami, with the same mean power. This study simulates what she delivers: points above
  the line of equality break the promise.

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
