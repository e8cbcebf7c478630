# The IVI-NSCLC model (Incerti and Jansen 2019). Tables are that report's. See docs/nsclc.md.
version: 1
title: First-line treatment of EGFR-positive lung cancer
description: >-
  The IVI-NSCLC model of Incerti and Jansen (2019), at its published US prices, four of which
  look too low. The willingness to pay and the MCDA's weights and anchors are illustrative.
currency: $

time: {unit: months, horizon: 20 years, step: 1 month}
discount: {costs: 0.03, effects: 0.03, continuous: true}
willingness_to_pay: 150000
perspective: health_care

population:
  age: {normal: {mean: 70.39, sd: 11.68}}
  max_age: 100
  subgroups: {T790M positive: 0.52, T790M negative: 0.48}

# A regimen for each line. To compare another sequence, add it here: hazards, adverse events
# and costs follow its regimens.
strategies:
  gefitinib: [gefitinib, &by_mutation {T790M positive: osimertinib, default: PBDC}, PBDC + bevacizumab]
  erlotinib: [erlotinib, *by_mutation, PBDC + bevacizumab]
  afatinib: [afatinib, *by_mutation, PBDC + bevacizumab]
  dacomitinib: [dacomitinib, *by_mutation, PBDC + bevacizumab]
  osimertinib: [osimertinib, PBDC, PBDC + bevacizumab]

states: [first_line, second_line, later_line, dead]

structures:
  3-state:
    type: sequence
    states: &three [first_line, second_line, dead]
    lines: [&first {progression: progression, pre_progression_death: early_death}]
    post_progression_death: late_death
  4-state:
    <<: &four
      type: sequence
      lines: [*first, {progression: progression2, pre_progression_death: early_death2}]
      post_progression_death: late_death2
    engine: microsim
  4-state cohort: *four
  PSM: {type: psm, states: *three, curves: [pfs, os]}

# Log hazards, with time in months. Power 0 is log time, so [0] is a Weibull.
curves:
  progression:
    family: fractional_polynomial
    powers: [power]
    coefficients: [b.gef_1L_sp_b0 + effect0, b.gef_1L_sp_b1 + effect1]
  early_death: {family: exponential, rate: exp(b.gef_1L_sd_b0)}
  late_death:
    {family: fractional_polynomial, powers: [power], coefficients: [b.gef_1L_pd_b0, b.gef_1L_pd_b1]}
  pfs: {implied: pfs, <<: *first}
  os: {implied: os, <<: *first, post_progression_death: late_death}

  # Every second line but osimertinib is taken to work as PBDC does.
  progression2:
    family: fractional_polynomial
    powers: [power]
    coefficients:
      line: 2
      osimertinib: [b.osi_2L_sp_b0, b.osi_2L_sp_b1]
      default: [b.pbdc_2L_sp_b0, b.pbdc_2L_sp_b1]
  early_death2:
    family: exponential
    rate: {line: 2, osimertinib: exp(b.osi_2L_sd_b0), default: exp(b.pbdc_2L_sd_b0)}
  late_death2:
    family: fractional_polynomial
    powers: [power]
    coefficients:
      line: 2
      osimertinib: [b.osi_2L_pd_b0, b.osi_2L_pd_b1]
      default: [b.pbdc_2L_pd_b0, b.pbdc_2L_pd_b1]

parameters:
  # For posterior draws with the same names, write b: {draws: {file: ...}}.
  b: {quantiles: {file: coefficients_weibull.csv}}
  power: 0
  effect0:
    line: 1
    gefitinib: 0
    erlotinib: b.d_erl_sp_b0
    afatinib: b.d_afa_sp_b0
    dacomitinib: b.d_dac_sp_b0
    osimertinib: b.d_osi_sp_b0
  effect1:
    line: 1
    gefitinib: 0
    erlotinib: b.d_erl_sp_b1
    afatinib: b.d_afa_sp_b1
    dacomitinib: b.d_dac_sp_b1
    osimertinib: b.d_osi_sp_b1

  # Table 2
  utility_second_line: {normal: {mean: 0.6532, se: 0.0222}}
  utility_later_line: {normal: {mean: 0.4734, se: 0.0311}}

  # Tables 7 and 8, a month
  inpatient_first_line: {gamma: {mean: 1909, se: 469}}
  inpatient_second_line: {gamma: {mean: 5805, se: 606}}
  inpatient_later_line: {gamma: {mean: 7710, se: 805}}
  outpatient_first_line: {gamma: {mean: 63, se: 15}}
  outpatient_second_line: {gamma: {mean: 1624, se: 170}}
  outpatient_later_line: {gamma: {mean: 1287, se: 134}}

  rebate: {uniform: {min: 0.2, max: 0.3}}
  bsa: 1.9                  # m². A woman's 1.6 takes the same vials
  weight: 1112 / 15         # kg, from the published dose of bevacizumab

  # Figure 11, table 3 and table 9. A cost's standard error is its interval's width over 3.92.
  risk: {intervals: {file: adverse_events.csv, scale: logit, floor: 5e-5}}
  disutility_diarrhea: {normal: {mean: 0.222, se: 0.073}}
  disutility_dry_skin: &skin {normal: {mean: 0.151, se: 0.05}}
  disutility_eye_problems: {normal: {mean: 0.138, se: 0.046}}
  disutility_paronychia: *skin
  disutility_pneumonitis: {normal: {mean: 0.165, se: 0.054}}
  disutility_pruritus: *skin
  disutility_rash: *skin
  disutility_stomatitis: *skin
  cost_alt: &liver {normal: {mean: 21411, se: (33959 - 8863) / 3.92}}
  cost_ast: *liver
  cost_diarrhea: {normal: {mean: 18011, se: (20499 - 15371) / 3.92}}
  cost_dry_skin: &rash {normal: {mean: 1025, se: (2011 - 115) / 3.92}}
  cost_eye_problems: {normal: {mean: 34882, se: (53943 - 23916) / 3.92}}
  cost_paronychia: {normal: {mean: 8249, se: (9898 - 6599) / 3.92}}
  cost_pneumonitis: {normal: {mean: 23922, se: (25554 - 22578) / 3.92}}
  cost_pruritus: {normal: {mean: 28551, se: (67642 - 3996) / 3.92}}
  cost_rash: *rash
  cost_stomatitis: {normal: {mean: 19801, se: (24591 - 16484) / 3.92}}

  # Section 10.5 and table 10. Full time is 35 hours, and part time 17.5.
  women: 0.48
  full_time_wages: women * 0.724 * 796 + (1 - women) * 0.841 * 973
  part_time_wages: women * 0.233 * 326 + (1 - women) * 0.115 * 321
  weekly_wage: full_time_wages + part_time_wages
  hourly_wage: full_time_wages / 35 + part_time_wages / 17.5
  days_missed: {uniform: {min: 0.8 * 151, max: 1.2 * 151}}
  hours_lost: {uniform: {min: 3, max: 5}}

utilities: {first_line: 0.754, second_line: utility_second_line, later_line: utility_later_line}

# Tables 4 to 6. Doses and packs are in mg.
drugs:
  gefitinib: {dose: 250, every: day, packs: {250: 257.06}, rebate: rebate}
  erlotinib: {dose: 150, every: day, packs: {150: 281.71}, rebate: rebate}
  afatinib: {dose: 40, every: day, packs: {40: 235.05}, rebate: rebate}
  dacomitinib: {dose: 45, every: day, packs: {45: 407.39}, rebate: rebate}
  osimertinib: {dose: 80, every: day, packs: {80: 487.22}, rebate: rebate}
  cisplatin:
    <<: &infusion
      {every: 21 days, costing: flow, pack_rule: least_waste, rebate: rebate, administration_cost: 136.15}
    dose_per_m2: 75
    for: 6 * 21 days
    packs: {50: 14.51, 100: 35, 200: 100}
    administration_cost: 91.72
  # As published, though pemetrexed is usually dosed per m².
  pemetrexed: {<<: *infusion, dose: 500, for: 6 * 21 days, packs: {100: 676.52, 500: 3382.6}}
  # As published, though these four look like prices per mL.
  bevacizumab:
    {<<: *infusion, dose_per_kg: 15, packs: {100: 199.24, 400: 199.24}, administration_cost: 91.72}
  nivolumab: {<<: *infusion, dose: 240, every: 14 days, for: 730 days, packs: {40: 262.21, 100: 262.21}}
  pembrolizumab: {<<: *infusion, dose: 200, for: 730 days, packs: {100: 1162.41}}
  atezolizumab: {<<: *infusion, dose: 1200, for: 730 days, packs: {1200: 444.03}}

regimens:
  PBDC: [cisplatin, pemetrexed]
  PBDC + bevacizumab: [PBDC, bevacizumab]
  PBDC + nivolumab: [PBDC, nivolumab]
  PBDC + pembrolizumab: [PBDC, pembrolizumab]
  PBDC + atezolizumab: [PBDC, atezolizumab]
  PBDC + bevacizumab + nivolumab: [PBDC, bevacizumab, nivolumab]
  PBDC + bevacizumab + pembrolizumab: [PBDC, bevacizumab, pembrolizumab]
  PBDC + bevacizumab + atezolizumab: [PBDC, bevacizumab, atezolizumab]

costs:
  outpatient:
    - {state: first_line, amount: outpatient_first_line, per: month}
    - {state: second_line, amount: outpatient_second_line, per: month}
    - {state: later_line, amount: outpatient_later_line, per: month}
  inpatient:
    - {state: first_line, amount: inpatient_first_line, per: month}
    - {state: second_line, amount: inpatient_second_line, per: month}
    - {state: later_line, amount: inpatient_later_line, per: month}

adverse_events:
  raised ALT:
    <<: &first_month {lines: 1, duration: 1 month, spread: true, fallback: gefitinib}
    probability: risk.alt
    cost: cost_alt
  raised AST: {<<: *first_month, probability: risk.ast, cost: cost_ast}
  diarrhea: {<<: *first_month, probability: risk.diarrhea, cost: cost_diarrhea, disutility: disutility_diarrhea}
  dry skin: {<<: *first_month, probability: risk.dry_skin, cost: cost_dry_skin, disutility: disutility_dry_skin}
  eye problems: {<<: *first_month, probability: risk.eye_problems, cost: cost_eye_problems, disutility: disutility_eye_problems}
  paronychia: {<<: *first_month, probability: risk.paronychia, cost: cost_paronychia, disutility: disutility_paronychia}
  pneumonitis: {<<: *first_month, probability: risk.pneumonitis, cost: cost_pneumonitis, disutility: disutility_pneumonitis}
  pruritus: {<<: *first_month, probability: risk.pruritus, cost: cost_pruritus, disutility: disutility_pruritus}
  rash: {<<: *first_month, probability: risk.rash, cost: cost_rash, disutility: disutility_rash}
  stomatitis: {<<: *first_month, probability: risk.stomatitis, cost: cost_stomatitis, disutility: disutility_stomatitis}

productivity:
  earnings: 52 * weekly_wage
  retirement_age: 65
  sick_leave: days_missed days
  work_lost: hours_lost * hourly_wage / weekly_wage
  past_horizon: true

value_of_hope: {exponent: 1.39}

attributes:
  oral share:
    values: {gefitinib: 1, erlotinib: 1, afatinib: 1, dacomitinib: 1, osimertinib: 1, default: 0}
    average: patients
  years since approval:       # to 2019. A combination takes its newest
    values:
      {PBDC: 19, gefitinib: 16, erlotinib: 15, bevacizumab: 15, afatinib: 6, pembrolizumab: 5,
       osimertinib: 4, nivolumab: 4, atezolizumab: 3, dacomitinib: 1}
    combine: min
    average: patients

# The criteria are the report's. It elicited no weights, so these are equal.
mcda:
  Years free of progression: {outcome: "life_years:first_line", worst: 0, best: 8}
  Years after progression: {outcome: ["life_years:second_line", "life_years:later_line"], worst: 0, best: 8}
  Cost: {outcome: cost, worst: 1500000, best: 0}
  oral share: {worst: 0, best: 1}
  years since approval: {worst: 0, best: 20}

scenarios:
  Gompertz: {b: {quantiles: {file: coefficients_gompertz.csv}}, power: 1}
  FP(0,0):
    b: {quantiles: {file: coefficients_fp_0_0.csv}}
    # With these powers a hazard may not be integrable at 0, so it is held flat at first.
    curves.progression:
      powers: [0, 0]
      flat_below: 0.01
      coefficients: &first_three [b.gef_1L_sp_b0 + effect0, b.gef_1L_sp_b1 + effect1, b.gef_1L_sp_b2]
    curves.progression2:
      powers: [0, 0]
      flat_below: 0.01
      coefficients: &second_three
        osimertinib: [b.osi_2L_sp_b0, b.osi_2L_sp_b1, b.osi_2L_sp_b2]
        default: [b.pbdc_2L_sp_b0, b.pbdc_2L_sp_b1, b.pbdc_2L_sp_b2]
  FP(0,1):
    b: {quantiles: {file: coefficients_fp_0_1.csv}}
    curves.progression: {powers: [0, 1], flat_below: 0.01, coefficients: *first_three}
    curves.progression2: {powers: [0, 1], flat_below: 0.01, coefficients: *second_three}
  Societal: {perspective: societal}
