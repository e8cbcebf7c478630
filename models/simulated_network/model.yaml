# From published curves to ICERs. The curves are SIMULATED, and the utilities and costs ILLUSTRATIVE.
version: 1
title: A simulated network, from curves to ICERs
description: The trials and treatments are simulated, and the utilities and costs are illustrative.

time: {unit: months, horizon: 15 years, step: 1 month, follow_up: 42 months}
discount: 0.035
willingness_to_pay: 30000
strategies: [standard, drug A, drug B]      # named as in the network
states: [progression_free, progressed, dead]

networks:
  trials: {file: posterior.nc}              # from `sojourn nma` on network.yaml

curves:
  progression: {network: trials, curve: progression}
  early_death: {network: trials, curve: pre_progression_death}
  late_death: {network: trials, curve: post_progression_death}
  pfs: {network: trials, curve: pfs}
  os: {network: trials, curve: os}

# These two describe one process, so they agree until a modifier acts on their curves.
structures:
  MSM:
    type: msm
    clock: forward
    transitions:
      progression_free -> progressed: progression
      progression_free -> dead: early_death
      progressed -> dead: late_death
  PSM: {type: psm, curves: [pfs, os]}

parameters:
  utility_progression_free: {beta: {mean: 0.78, se: 0.02}}
  utility_progressed: {beta: {mean: 0.58, se: 0.04}}
  cost_progressed: {gamma: {mean: 900, se: 180}}

utilities: {progression_free: utility_progression_free, progressed: utility_progressed}

costs:
  drug:
    - {state: progression_free, amount: {standard: 400, drug A: 700, drug B: 950}, per: month}
  care:
    - {state: progression_free, amount: 150, per: month}
    - {state: progressed, amount: cost_progressed, per: month}

scenarios:
  Effect wanes:
    curves.progression.waning: &waning {start: 2 years, end: 4 years}
    curves.pfs.waning: *waning
    curves.os.waning: *waning
