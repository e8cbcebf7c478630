version: 1
title: A small model
time: {unit: months, horizon: 10 years, step: 2 years}
discount: 0.035
willingness_to_pay: 30000
strategies: [control, new]
states: [progression_free, progressed, dead]
trial: {file: trial.csv, unit: months}
curves:
  pfs: {fit: pfs, family: weibull}
  os: {fit: os, family: [exponential, weibull]}
  pps: {fit: pps, family: exponential, arms: pooled}
structures:
  PSM: {type: psm, curves: [pfs, os]}
  STM: {type: stm, pfs: pfs, death_share: 0.2, pps: pps, engine: microsim, patients: 100}
parameters:
  utility: {beta: {mean: 0.8, se: 0.02}}
utilities: {progression_free: utility, progressed: 0.5}
costs:
  drug: {state: progression_free, amount: {control: 100, new: 900}, per: month}
scenarios:
  Short: {time.horizon: 4 years}
