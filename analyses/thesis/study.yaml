# The simulation study in chapter 8 of Rafia's PhD thesis (University of Sheffield, 2021), with
# its scenarios in its order. See docs/thesis-study.md.
version: 1
title: Seven structures in 54 scenarios
description: >-
  Simulated single-arm trials, after Rafia (2021). The thesis's progression curves are not public,
  so these are log-logistic with its medians. The life table is for the US, not the UK.
unit: weeks
replicates: 100

truth:
  groups: {good: 0.4, moderate: 0.3, poor: 0.3}
  ttp: {family: loglogistic, shape: 1.49, scale: {good: 48.8, moderate: 36.6, poor: 26.1}}
  pps: {family: exponential, rate: 1}       # so the calibrated factor is the mean, in weeks
  age: {triangular: {min: 45, mode: 65, max: 90}}
  female: 0.5
  life_table: {file: ../../models/colon/us_life_table_2014.csv, holds: probabilities}
  utilities: {progression_free: 0.8, progressed: 0.5}

trial:
  patients: 240
  accrual: 52 weeks
  loss_rate: 0.0009
  visits:
    - {every: 4 weeks, until: 52 weeks}
    - {every: 6 weeks, until: 124 weeks}
    - {every: 8 weeks, until: 260 weeks}
    - {every: 12 weeks}

grid:
  dependence:
    negative: {truth.kendall_tau: -0.4}
    none: {truth.kendall_tau: 0}
    positive: {truth.kendall_tau: 0.4}
  PFS events:
    45%: {calibrate.pfs_events: 0.45}
    65%: {calibrate.pfs_events: 0.65}
    85%: {calibrate.pfs_events: 0.85}
  mortality:
    low: {truth.mortality: {multiplier: 1.5, added_rate: 0.0002}}
    high: {truth.mortality: {multiplier: 7, added_rate: 0.00055}}
  deaths per PFS event:
    35%: {calibrate.deaths_per_pfs_event: 0.35}
    55%: {calibrate.deaths_per_pfs_event: 0.55}
    75%: {calibrate.deaths_per_pfs_event: 0.75}

# The analyst knows when true PFS and OS fall to 10%, to within 5 points.
landmarks: {survival: 0.1, margin: 0.05}

model:
  time: {horizon: 35 years, step: 35 years}     # to about age 101; only totals are needed
  curves:
    pfs:
      fit: pfs
      family: &seven [exponential, weibull, gompertz, lognormal, loglogistic, gamma, gengamma]
      background: floor
    os: {fit: os, family: *seven, background: floor}
    ttp: {fit: ttp, family: *seven}
    constant_death: {fit: pre_progression_death, family: exponential, background: floor}
    early_death: {fit: pre_progression_death, family: *seven, background: floor}
    pps: &pps {fit: pps, family: *seven, background: floor}
    pps_log_ttp: {<<: *pps, covariates: [log_ttp]}
    pps_ttp: {<<: *pps, covariates: [ttp]}
  structures:
    PSM: {type: psm, curves: [pfs, os]}
    STM: &stm {type: stm, pfs: pfs, pre_progression_death: constant_death, pps: pps}
    STM log TTP: {<<: *stm, pps: pps_log_ttp}
    STM TTP: {<<: *stm, pps: pps_ttp}
    MSM:
      type: msm
      clock: reset
      transitions:
        progression_free -> progressed: ttp
        progression_free -> dead: early_death
        progressed -> dead: pps
    Li: {type: li, background: floor}
    Fu: {type: copula, ttp: ttp, os: os}
