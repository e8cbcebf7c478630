version: 1
title: Adjuvant therapy for colon cancer
description: >-
  Survival is fitted to a real trial of 929 patients (Laurie et al. 1989; Moertel et al. 1990).
  Costs and utilities are illustrative.

time: {unit: months, horizon: 45 years, step: 1 month}    # to age 105
discount: {costs: 0.035, effects: 0.035}
willingness_to_pay: 30000
currency: $
strategies: [Obs, Lev, Lev+5FU]     # observation; levamisole; levamisole with fluorouracil
states: [progression_free, progressed, dead]

trial: {file: colon.csv, unit: days}
population: {age: 60, female: 0.48}                       # the trial's means
life_table: {file: us_life_table_2014.csv, holds: probabilities}
uncertainty: bootstrap      # each draw refits every curve to one resample of the patients

# Recurrences all but stop after five years, so the curves from randomisation are cure models: on
# AIC the best of them beats every standard family. A cure must not mean immortality, so each curve
# that ends in death is fitted as an excess over the life table, which is then added back.
curves:
  pfs: {fit: pfs, family: loglogistic, cure: mixture, background: additive}
  os: {fit: os, family: loglogistic, cure: mixture, background: additive}
  ttp: {fit: ttp, family: loglogistic, cure: mixture}
  # Deaths without recurrence are too few to split by arm, and show no excess over the life table.
  # The trial's own rate holds until age overtakes it.
  early_death: {fit: pre_progression_death, family: exponential, arms: pooled, background: floor}
  pps: {fit: pps, family: loglogistic, background: additive}
  # Those who recur later live longer afterwards.
  pps_log_ttp: {fit: pps, family: loglogistic, covariates: [log_ttp], background: additive}
  pps_ttp: {fit: pps, family: loglogistic, covariates: [ttp], background: additive}
  pps_forward: {fit: pps, family: lognormal, clock: forward, background: additive}

structures:
  PSM: {type: psm, curves: [pfs, os]}
  STM: {type: stm, pfs: pfs, pre_progression_death: early_death, pps: pps}
  STM log TTP: {type: stm, pfs: pfs, pre_progression_death: early_death, pps: pps_log_ttp}
  STM TTP: {type: stm, pfs: pfs, pre_progression_death: early_death, pps: pps_ttp}
  MSM forward:
    type: msm
    clock: forward
    transitions:
      progression_free -> progressed: ttp
      progression_free -> dead: early_death
      progressed -> dead: pps_forward
  MSM reset:
    type: msm
    clock: reset
    transitions:
      progression_free -> progressed: ttp
      progression_free -> dead: early_death
      progressed -> dead: pps
  Li: {type: li, background: floor}             # Weibull transitions with one shape: it has no cure
  Copula: {type: copula, ttp: ttp, os: os}      # those two families, fitted again together

# Everything from here on is ILLUSTRATIVE: made up to show the method, and from no source.
parameters:
  utility_progression_free: {beta: {mean: 0.82, se: 0.02}}
  utility_progressed: {beta: {mean: 0.60, se: 0.04}}
  toxicity: {gamma: {mean: 0.08, se: 0.02}}               # utility lost while on fluorouracil
  cost_follow_up: {gamma: {mean: 120, se: 20}}
  cost_progressed: {gamma: {mean: 2500, se: 400}}
  cost_end_of_life: {gamma: {mean: 9000, se: 1500}}

utilities: {progression_free: utility_progression_free, progressed: utility_progressed}
age_adjustment: 1 - 0.005 * (age - 60)

disutilities:
  chemotherapy:
    - {state: progression_free, amount: {Lev+5FU: toxicity, default: 0}, until: 1 year}

costs:
  drug:
    - {state: progression_free, amount: {Obs: 0, Lev: 400, Lev+5FU: 3500}, per: month, until: 1 year}
  follow_up:
    - {state: progression_free, amount: cost_follow_up, per: month, until: 5 years}
  recurrence:
    - {state: progressed, amount: cost_progressed, per: month}
  end_of_life:
    - {on_entry: dead, amount: cost_end_of_life}

severity: {general_utility: 0.85 * (1 - 0.005 * (age - 60))}

sensitivity:
  one_way: {costs.drug.amount.Lev+5FU: [2000, 5000]}    # beside each distribution's 95% limits
  threshold: {costs.drug.amount.Lev+5FU: [0, 20000]}
