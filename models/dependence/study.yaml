# A small study to start from. Copy this file and change it. See docs/studies.md.
version: 1
title: What if those who progress early also die sooner afterwards?
description: Simulated two-arm trials. All the numbers are illustrative.
unit: months
horizon: 20 years
replicates: 100
arms: [control, new]

truth:
  ttp: {family: weibull, shape: 1.2, scale: 12, hazard_ratio: {control: 1, new: 0.6}}
  pps: {family: exponential, rate: 1 / 14}
  mortality: {added_rate: 0.004}
  utilities: {progression_free: 0.8, progressed: 0.5}

trial: {patients: 200, accrual: 1 year, visits: 6 weeks}     # patients in each arm

grid:
  dependence:
    negative: {truth.kendall_tau: -0.4}
    none: {truth.kendall_tau: 0}
    positive: {truth.kendall_tau: 0.4}
  PFS events:
    60%: {calibrate.pfs_events: 0.6}
    85%: {calibrate.pfs_events: 0.85}

model:
  curves:
    pfs: {fit: pfs, family: [weibull, gamma]}
    os: {fit: os, family: [weibull, gamma]}
    early_death: {fit: pre_progression_death, family: exponential, arms: pooled}
    pps: {fit: pps, family: exponential}
    pps_log_ttp: {fit: pps, family: exponential, covariates: [log_ttp]}
  structures:
    PSM: {type: psm, curves: [pfs, os]}
    STM: {type: stm, pfs: pfs, pre_progression_death: early_death, pps: pps}
    STM log TTP: {type: stm, pfs: pfs, pre_progression_death: early_death, pps: pps_log_ttp}
