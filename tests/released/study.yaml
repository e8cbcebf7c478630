version: 1
unit: months
horizon: 10 years
replicates: 2
arms: [control, new]
truth:
  ttp: {family: exponential, rate: {control: 0.1, new: 0.06}}
  pps: {family: exponential, rate: 0.08}
  mortality: {added_rate: 0.02}
trial: {patients: 20, follow_up: 30}
grid:
  truth.kendall_tau: [0, 0.4]
model:
  curves:
    pfs: {fit: pfs, family: exponential}
    os: {fit: os, family: exponential}
  structures:
    PSM: {type: psm, curves: [pfs, os]}
