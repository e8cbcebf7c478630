# Three structures for osimertinib against pemetrexed with platinum (PPC), after the supplement
# of a Korean claims study. The patients are SIMULATED. See docs/brain-metastasis.md.
version: 1
title: Does a model need states for brain metastasis?
description: >-
  The cohort is simulated to resemble a Korean claims study, whose data are private. These are not
  that study's numbers, and they say nothing about the drugs.

time: {unit: months, horizon: 7 years, step: 1 month}
discount: 0.045               # assumed: the supplement gives no rate
strategies: [PPC, osimertinib]
states: [progression_free, progressed, dead]

trial:
  file: cohort.csv
  unit: days
  # Progression is the start of the next treatment, with or without metastasis.
  progression_free: [free_no_metastasis, free_metastasis]
  match:
    covariates: [sex, age, charlson, metastasis_before, first_line, first_line_days]
    treated: osimertinib

# Each family is the best fit in table S7, and the arms are joint where they are there.
curves:
  pfs: {fit: pfs, family: loglogistic}
  os: {fit: os, family: gengamma, arms: joint}
  early_death: {fit: pre_progression_death, family: lognormal, arms: joint}
  late_death: {fit: pps, family: lognormal}

  # Table S2, each on time in its state
  free_exit: {fit: free_no_metastasis -> any, family: gengamma, arms: joint}
  free_death: {fit: free_no_metastasis -> dead, family: lognormal, arms: joint}
  free_to_metastasis: {fit: free_no_metastasis -> free_metastasis, family: gengamma}
  metastasis_exit: {fit: free_metastasis -> any, family: exponential}
  metastasis_death: {fit: free_metastasis -> dead, family: lognormal, arms: joint}
  progressed_to_metastasis: {fit: progressed_no_metastasis -> progressed_metastasis, family: exponential}
  progressed_death: {fit: progressed_no_metastasis -> dead, family: lognormal}
  late_metastasis_death: {fit: progressed_metastasis -> dead, family: lognormal}

structures:
  PSM: {type: psm, curves: [pfs, os]}
  3-STM: {type: stm, pfs: pfs, pre_progression_death: early_death, pps: late_death}
  5-STM:
    type: msm
    clock: reset
    states: [free_no_metastasis, free_metastasis, progressed_no_metastasis, progressed_metastasis, dead]
    transitions:              # TP1 to TP8 of section S4
      free_no_metastasis -> progressed_no_metastasis: {remainder_of: free_exit}
      free_no_metastasis -> dead: free_death
      progressed_no_metastasis -> dead: progressed_death
      free_no_metastasis -> free_metastasis: free_to_metastasis
      progressed_no_metastasis -> progressed_metastasis: progressed_to_metastasis
      free_metastasis -> progressed_metastasis: {remainder_of: metastasis_exit}
      free_metastasis -> dead: metastasis_death
      progressed_metastasis -> dead: late_metastasis_death

parameters:                   # table S3
  utility_free: {osimertinib: 0.8, PPC: 0.73}
  utility_progressed: {osimertinib: 0.758, PPC: 0.688}

utilities:
  progression_free: utility_free
  progressed: utility_progressed
  free_no_metastasis: utility_free
  progressed_no_metastasis: utility_progressed
  free_metastasis: 0.52       # these two are implied by table S6
  progressed_metastasis: 0.48

scenarios:
  # The second-best fits of table S7
  PFS, lognormal: {curves.pfs.family: lognormal}
  OS, log-logistic: {curves.os.family: loglogistic}
  Death before progression, log-logistic: {curves.early_death.family: loglogistic}
  Death after progression, log-logistic: {curves.late_death.family: loglogistic}
  Leaving the first state, lognormal: {curves.free_exit.family: lognormal}
  Death from the first state, generalised gamma: {curves.free_death.family: gengamma}
  Death after progression alone, exponential: {curves.progressed_death.family: exponential}
  Metastasis before progression, lognormal: {curves.free_to_metastasis.family: lognormal}
  Metastasis after progression, log-logistic: {curves.progressed_to_metastasis.family: loglogistic}
  Leaving metastasis alone, Weibull: {curves.metastasis_exit.family: weibull}
  Death after metastasis alone, log-logistic: {curves.metastasis_death.family: loglogistic}
  Death after both, log-logistic: {curves.late_metastasis_death.family: loglogistic}
  # Table S3
  Utilities of Bertranou et al.: {utility_free: {osimertinib: 0.805, PPC: 0.778}, utility_progressed: 0.715}
  Utilities of AURA2, crosswalk: {utility_free: {osimertinib: 0.808, PPC: 0.781}, utility_progressed: 0.751}
  Utilities of AURA2, English values: {utility_free: {osimertinib: 0.87, PPC: 0.848}, utility_progressed: 0.821}
  Unmatched cohort: {trial.match: null}

waive: {horizon: The study's horizon is seven years.}
