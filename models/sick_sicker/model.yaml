version: 1
title: The Sick-Sicker model
description: >-
  The teaching model of Alarid-Escudero et al., Medical Decision Making (2023), with constant rates.
  The disease is imaginary, and all its numbers are illustrative.

time: {unit: years, horizon: 75, step: 1}
discount: 0.03
willingness_to_pay: 100000
currency: $
strategies: [SoC, A, B, AB]     # A raises quality of life when sick; B slows the disease
states: [healthy, sick, sicker, dead]
waive: {horizon: The tutorial stops at age 100 and its death rates do not rise with age.}

# Each has the tutorial's value as its point estimate, and the spread of its PSA distribution.
parameters:
  onset: {gamma: {shape: 30, scale: 0.005}}
  recovery: {gamma: {shape: 60, rate: 120}}
  worsening_untreated: {gamma: {shape: 84, scale: 0.00125}}
  death: {gamma: {shape: 20, scale: 0.0001}}
  ratio_sick: {lognormal: {meanlog: log(3), sdlog: 0.01}}
  ratio_sicker: {lognormal: {meanlog: log(10), sdlog: 0.02}}
  ratio_B: {lognormal: {meanlog: log(0.6), sdlog: 0.02}}
  worsening: {B: worsening_untreated * ratio_B, AB: worsening_untreated * ratio_B, default: worsening_untreated}

  u_sick: {beta: {mean: 0.75, se: 0.033}}
  u_sick_on_A: {beta: {mean: 0.95, se: 0.012}}
  u_sicker: {beta: {mean: 0.5, se: 0.023}}
  c_healthy: {gamma: {mean: 2000, se: 200}}
  c_sick: {gamma: {mean: 4000, se: 300}}
  c_sicker: {gamma: {mean: 15000, se: 1000}}
  c_A: {gamma: {mean: 12000, se: 1400}}
  c_B: {gamma: {mean: 13000, se: 1400}}     # as in the tutorial's code and results; its table has 12,000

  # The chances of living through a year.
  lives_healthy: exp(-death)
  lives_sick: exp(-death * ratio_sick)

curves:
  onset: {family: exponential, rate: onset}
  recovery: {family: exponential, rate: recovery}
  worsening: {family: exponential, rate: worsening}
  death_healthy: {family: exponential, rate: death}
  death_sick: {based_on: death_healthy, hazard_ratio: ratio_sick}
  death_sicker: {based_on: death_healthy, hazard_ratio: ratio_sicker}

structures:
  # Each rate becomes a probability by itself, and applies to those who live through the year. The
  # tutorial calls its weights Simpson's, but has 2/3 and 4/3 the other way round.
  as published:
    type: markov
    counting: {first: 1/3, repeat: [2/3, 4/3], last: 1/3}
    transitions:
      healthy -> sick: lives_healthy * (1 - exp(-onset))
      healthy -> dead: 1 - lives_healthy
      sick -> healthy: lives_sick * (1 - exp(-recovery))
      sick -> sicker: lives_sick * (1 - exp(-worsening))
      sick -> dead: 1 - lives_sick
      sicker -> dead: 1 - exp(-death * ratio_sicker)
  # The same rates, competing with one another: in yearly steps, in monthly ones, and exactly.
  yearly:
    type: msm
    clock: forward
    engine: markov
    transitions: &rates
      healthy -> sick: onset
      healthy -> dead: death_healthy
      sick -> healthy: recovery
      sick -> sicker: worsening
      sick -> dead: death_sick
      sicker -> dead: death_sicker
  monthly: {type: msm, clock: forward, engine: markov, step: 1 month, transitions: *rates}
  continuous: {type: msm, clock: forward, transitions: *rates}

utilities:
  healthy: 1
  sick: {A: u_sick_on_A, AB: u_sick_on_A, default: u_sick}
  sicker: u_sicker

costs:
  care:
    - {state: healthy, amount: c_healthy, per: year}
    - {state: sick, amount: c_sick, per: year}
    - {state: sicker, amount: c_sicker, per: year}
  drug:
    - {state: [sick, sicker], amount: {SoC: 0, A: c_A, B: c_B, AB: c_A + c_B}, per: year}
