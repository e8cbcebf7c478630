# Five SIMULATED trials: one has three arms, and one reports only PFS.
# `sojourn nma simulated_network` fits this file, and model.yaml takes its posterior on to ICERs.
version: 1
title: A simulated network of five trials
description: The trials and treatments are simulated, not real.
curves: curves.csv          # study, treatment, endpoint, time, survival
at_risk: at_risk.csv        # study, treatment, endpoint, time, at_risk
unit: months
reference: standard

transitions:                # powers: [] exponential, [0] Weibull, [1] Gompertz, two for second order
  progression: {powers: [0], effects: [scale, shape]}
  pre_progression_death: {powers: []}
  post_progression_death: {powers: []}
heterogeneity: fixed
likelihood: chained

specifications:             # compared with the above by DIC and LOO
  Gompertz: {transitions.progression.powers: [1]}
  Proportional hazards: {transitions.progression.effects: [scale]}
