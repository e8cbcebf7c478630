version: 1
title: Monotherapy against combination therapy for HIV
description: >-
  The teaching model of Briggs, Claxton and Sculpher, Decision Modelling for Health Economic
  Evaluation (2006), exercise 2.5. It values life-years, so every utility is 1.

time: {unit: years, horizon: 20, step: 1}
discount: {costs: 0.06, effects: 0}
willingness_to_pay: 20000     # illustrative
currency: £
strategies: [mono, combination]     # zidovudine; with lamivudine too for two years
states: [A, B, C, dead]             # CD4 count of 200 to 500; below 200; AIDS

parameters:
  # The book's counts of yearly transitions under monotherapy.
  from_A: {dirichlet: {A: 1251, B: 350, C: 116, dead: 17}}
  from_B: {dirichlet: {B: 731, C: 512, dead: 15}}
  from_C: {dirichlet: {C: 1312, dead: 437}}
  # Its spread is from the heemod package's version of this model. Costs are not sampled.
  relative_risk: {lognormal: {meanlog: log(0.509), sdlog: 0.173}}
  effect: {mono: 1, combination: "where(time < 2, relative_risk, 1)"}

structures:
  as published:
    type: markov
    counting: end
    transitions: &rows
      A -> B: effect * from_A.B
      A -> C: effect * from_A.C
      A -> dead: effect * from_A.dead
      B -> C: effect * from_B.C
      B -> dead: effect * from_B.dead
      C -> dead: effect * from_C.dead
  half-cycle: {type: markov, counting: half_cycle, transitions: *rows}

utilities: {A: 1, B: 1, C: 1}

costs:
  care:
    - {state: A, amount: 2756, per: year}
    - {state: B, amount: 3052, per: year}
    - {state: C, amount: 9007, per: year}
  drug:
    - {state: [A, B, C], amount: 2278, per: year}
    - {state: [A, B, C], amount: {mono: 0, combination: 2086.5}, per: year, until: 2 years}
