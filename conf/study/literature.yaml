# @package _global_
title: Four other papers, rebuilt
description: >
  Each figure has its paper's axes. The lines are computed here, and the points are the authors' own,
  read by a program from their drawings.
plugins: [literature.py]

experiments:
  zhou1:
    stage: zhou_2011
    sweep: {snr_bob_db: [5, 10], rate_s: "0:0.02:2"}
  zhou2_adaptive:
    stage: zhou_2011
    sweep:
      <<: &zhou_problem
        snr_bob_db: [5, 10]
        epsilon: ["0.001:0.0005:0.005", "0.006:0.001:0.01", 0.012, "0.015:0.005:0.05", "0.06:0.01:0.1", 0.12, "0.15:0.05:0.5", "0.6:0.1:1"]
        rate_s: {optimise: [0.001, 4]}
        subject_to: [p_so <= epsilon, p_tx >= 0.5]
      margin: {optimise: [0, 8]}
  zhou2_fixed:
    stage: evaluate
    sweep:
      {<<: *zhou_problem, scenario: silent_eve, snr_eve_db: 0, alpha: inf, rate_b: {optimise: [0.001, 4]}, mu_b: = 2^rate_b - 1}

  he2:
    stage: he_2016
    sweep: {<<: &he {scenario: silent_eve, snr_bob_db: 10, rate_b: 1, rate_s: "0.02:0.02:1"}, snr_eve_db: 0, theta: [0.6, 0.8, 1]}
  he4:
    stage: he_2016
    sweep: {<<: *he, gamma_e: [1, 2], snr_eve_db: = pow2db(gamma_e)}
  he6_outage:
    stage: he_2016
    description: The codeword rate is the highest that keeps the throughput at its floor.
    sweep:
      <<: &he_problem
        scenario: silent_eve
        snr_bob_db: 10
        snr_eve_db: 10
        floor: [0.01, "0.05:0.05:1.55"]
        rate_s: {optimise: [0.01, 4]}
        rate_b: = log2(1 + 10 * log(rate_s / floor))
        subject_to: [rate_s <= rate_b]
      minimise: p_out
  he6_equivocation: {stage: he_2016, sweep: {<<: *he_problem, maximise: equivocation}}
  he6_leakage: {stage: he_2016, sweep: {<<: *he_problem, minimise: leakage_rate}}

  badarneh3:
    stage: secrecy_metrics
    sweep:
      <<: &fisher {scenario: silent_eve, channel: fisher_f, m: 2, rate_s: = 0.5 / log(2)}
      m_s: 5
      snr_bob_db: "0:0.5:25"
      snr_eve_db: [3, 6, 9]
      derive: {nats: = ergodic_secrecy_capacity * log(2)}
  badarneh7:
    stage: secrecy_metrics
    sweep: {<<: *fisher, m: [2, 4, 6], eve_m: 2, m_s: 10, snr_bob_db: "0:0.5:30", snr_eve_db: 3}

  lei3:
    stage: secrecy_metrics
    description: The paper's "average SNR" is the law's scale, so each mean gains a gamma function.
    sweep: &lei
      scenario: silent_eve
      channel: alpha_mu
      clusters: 1
      rate_s: 0
      ratio_db: "-10:0.5:20"
      nonlinearity: 1
      eve_nonlinearity: [1, 2, 3, 4]
      snr_bob_db: = ratio_db + pow2db(gamma(1 + 2 / nonlinearity))
      snr_eve_db: = pow2db(gamma(1 + 2 / eve_nonlinearity))
  lei3_bob:
    stage: secrecy_metrics
    sweep: {<<: *lei, nonlinearity: [2, 3, 4], eve_nonlinearity: 1}

figures:
  zhou1:
    {experiment: zhou1, x: rate_s, y: [p_out, p_so], color: snr_bob_db, xlim: [0, 2], ylim: [0, 0.9],
     ylabel: Probability, caption: "Zhou et al., Fig. 1.",
     layers: [&zhou1 {data: published/zhou_2011.csv, select: {figure: 1}, label: Zhou et al.,
                      credit: &zhou "X. Zhou, M. R. McKay, B. Maham and A. Hjørungnes, IEEE Commun. Lett. 15(3), 2011."}]}
  zhou2:
    experiment: zhou2_adaptive
    x: epsilon
    y: throughput
    color: snr_bob_db
    xscale: log
    xlim: [0.001, 1]
    ylim: [0, 1.6]
    label: Adaptive encoder
    caption: Zhou et al., Fig. 2.
    layers:
      - {experiment: zhou2_fixed, label: Fixed encoder}
      - {data: published/zhou_2011.csv, select: {figure: 2}, label: Zhou et al., credit: *zhou}
  he2:
    {experiment: he2, x: rate_s, y: p_out, color: theta, xlim: [0, 1], ylim: [0.3, 1], caption: "He et al., Fig. 2.",
     layers: [&he2 {data: published/he_2016.csv, select: {figure: 2}, label: He et al.,
                    credit: "B. He, X. Zhou and A. L. Swindlehurst, IEEE Trans. Wireless Commun., 2016."}]}
  he4:
    {experiment: he4, x: rate_s, y: leakage_rate, color: gamma_e, xlim: [0, 1], ylim: [0, 0.9], names: {gamma_e: Eve's mean SNR},
     caption: "He et al., Fig. 4.", layers: [&he4 {<<: *he2, select: {figure: 4}}]}
  he6:
    experiment: he6_outage
    x: floor
    y: rate_s
    xlim: [0, 1.6]
    ylim: [0, 3.5]
    names: {floor: Least throughput (bit/channel use), rate_s: Best secret rate}
    label: For the outage
    caption: He et al., Fig. 6.
    layers:
      - {experiment: he6_equivocation, label: For the equivocation}
      - {experiment: he6_leakage, label: For the leakage}
      - {<<: *he2, select: {figure: 6}}
  badarneh3:
    {experiment: badarneh3, x: snr_bob_db, y: nats, color: snr_eve_db, xlim: [0, 25], ylim: [0, 4.5],
     names: {nats: Mean secrecy capacity (nats)}, caption: "Badarneh et al., Fig. 3.",
     layers: [&badarneh3 {data: published/badarneh_2020.csv, select: {figure: 3}, label: Badarneh et al.,
                          credit: "O. S. Badarneh, P. C. Sofotasios, S. Muhaidat, S. L. Cotton, K. M. Rabie and N. Aldhahir, IEEE Access 8, 2020."}]}
  badarneh7:
    {experiment: badarneh7, x: snr_bob_db, y: classical_outage, color: m, yscale: log, xlim: [0, 30], ylim: [1e-10, 1],
     legend: lower left, caption: "Badarneh et al., Fig. 7.", layers: [&badarneh7 {<<: *badarneh3, select: {figure: 7}}]}
  lei3:
    experiment: lei3
    x: ratio_db
    y: p_positive_capacity
    color: eve_nonlinearity
    yscale: log
    xlim: [-10, 20]
    ylim: [0.06, 1.2]
    names: {ratio_db: Bob's scale over Eve's, p_positive_capacity: Chance of secrecy}
    legend: lower right
    label: Eve's varied
    caption: Lei et al., Fig. 3. The other side's nonlinearity is 1.
    layers:
      - {experiment: lei3_bob, color: nonlinearity, label: Bob's varied}
      - &lei3 {data: published/lei_2015.csv, select: {nonlinearity: 1}, label: "Lei et al., Eve's",
               credit: "H. Lei, C. Gao, Y. Guo and G. Pan, IEEE Commun. Lett., 2015."}
      - {<<: *lei3, select: &bobs {nonlinearity: [2, 3, 4]}, color: nonlinearity, label: "Lei et al., Bob's"}

claims:
  zhou1_classical: {text: "The classical outage is that of Zhou et al., Fig. 1.", experiment: zhou1, variable: p_out, equals: *zhou1, tolerance: 0.001}
  zhou1_sent: {text: "So is the outage of what is sent.", experiment: zhou1, variable: p_so, equals: *zhou1, tolerance: 0.001}
  zhou2_adaptive:
    {text: "The adaptive encoder's throughput is that of Zhou et al., Fig. 2.", experiment: zhou2_adaptive, variable: throughput,
     equals: {<<: *zhou1, select: {figure: 2, encoder: adaptive}}, tolerance: 0.005}
  zhou2_fixed:
    {text: "So is the fixed encoder's.", experiment: zhou2_fixed, variable: throughput,
     equals: {<<: *zhou1, select: {figure: 2, encoder: nonadaptive}}, tolerance: 0.005}
  he2: {text: "The generalised outage is that of He et al., Fig. 2.", experiment: he2, variable: p_out, equals: *he2, tolerance: 1e-4}
  he4: {text: "The leakage rate is that of He et al., Fig. 4.", experiment: he4, variable: leakage_rate, equals: *he4, tolerance: 1e-4}
  he6_outage:
    {text: "The best secret rate for the outage is that of He et al., Fig. 6.", experiment: he6_outage, variable: rate_s,
     equals: {<<: *he2, select: {figure: 6, best_for: p_out}}, tolerance: 0.005}
  he6_equivocation:
    {text: "So is that for the equivocation.", experiment: he6_equivocation, variable: rate_s,
     equals: {<<: *he2, select: {figure: 6, best_for: avg_equivocation}}, tolerance: 0.005}
  he6_leakage:
    {text: "So is that for the leakage.", experiment: he6_leakage, variable: rate_s,
     equals: {<<: *he2, select: {figure: 6, best_for: leakage_rate}}, tolerance: 0.005}
  badarneh3:
    {text: "The mean secrecy capacity is that of Badarneh et al., Fig. 3.", experiment: badarneh3, variable: nats, equals: *badarneh3, tolerance: 2e-4}
  badarneh7:
    text: The secrecy outage is that of Badarneh et al., Fig. 7.
    experiment: badarneh7
    variable: classical_outage
    equals: *badarneh7
    relative_tolerance: 0.5%
    known_difference: {failing: 37, note: "Their outage is an approximation, and is off by up to 3.3%."}
  badarneh7_roughly: {text: "It is within 3.5% of theirs.", experiment: badarneh7, variable: classical_outage, equals: *badarneh7, relative_tolerance: 3.5%}
  lei3: {text: "The chance of a positive secrecy capacity is that of Lei et al., Fig. 3.", experiment: lei3, variable: p_positive_capacity, equals: *lei3, relative_tolerance: 0.1%}
  lei3_bob:
    {text: "So it is where Bob's nonlinearity varies.", experiment: lei3_bob, variable: p_positive_capacity,
     equals: {<<: *lei3, select: *bobs}, relative_tolerance: 0.1%}
