"""Seeded random models, which between them use every family, modifier, clock and reward."""

import numpy as np

from models import LIFE_TABLE

HORIZON = 12


class Maker:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.states = [f"s{i}" for i in range(self.random.integers(2, 5))] + ["dead"]
        self.population, self.risks = self._population()
        self.curves = {}

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def chance(self, share):
        return self.random.random() < share

    def between(self, low, high):
        return round(self.random.uniform(low, high), 3)

    def _population(self):
        population, risks = {"age": self.between(55, 80), "female": 0.4}, ["1", "effect"]
        extra = self.pick("none", "none", "subgroups", "age", "score", "sex")
        if extra == "subgroups":
            population["subgroups"] = {"plus": "share", "minus": "1 - share"}
            risks.append("by_group")
        elif extra == "age":
            population |= {"age": {"normal": {"mean": 70, "sd": 7}}, "points": 8}
            risks.append("exp((start_age - 70) / 30)")
        elif extra == "score":
            population |= {"covariates": {"x": {"uniform": {"min": -1, "max": 1}}}, "points": 4}
            risks += ["exp(x / 2)"] * 2
        elif extra == "sex":
            population["female"] = {"bernoulli": 0.3}
            risks.append("(1 + female)")
        if self.chance(0.3):
            population["max_age"] = (
                90 if extra == "age" else population["age"] + self.between(5, 11)
            )
        return population, risks

    def curve(self, after_reset=False):
        scale = f"{self.between(2, 9)} * {self.pick(*self.risks)}"
        if after_reset and self.chance(0.3):
            scale += " * (1 + ttp / 5)"
        shape, log_scale = self.between(0.6, 2), f"log({scale})"
        curve = self.pick(
            {"family": "exponential", "rate": f"1 / ({scale})"},
            {"family": "weibull", "shape": f"{shape} * {self.pick(*self.risks)}", "scale": scale},
            {"family": "weibull_ph", "shape": shape, "scale": f"0.7 / ({scale})"},
            {"family": "gompertz", "shape": self.between(-0.3, 0.3), "rate": f"1 / ({scale})"},
            {"family": "lognormal", "meanlog": log_scale, "sdlog": shape / 1.5},
            {"family": "loglogistic", "shape": shape, "scale": scale},
            {"family": "gamma", "shape": shape, "rate": f"1 / ({scale})"},
            {"family": "gengamma", "mu": log_scale, "sigma": 0.9, "q": self.between(-1, 1.5)},
            {"family": "piecewise", "cuts": [1, 3.3], "rates": [0.3, 0.0, f"1 / ({scale})"]},
            {
                "family": "fractional_polynomial",
                "powers": [0, 1],
                "coefficients": [f"-{log_scale}", shape - 1, -0.05],
            },
            {
                "family": "spline",
                "knots": [-2.3, 0.4, 1.9],
                "gamma": [f"-{log_scale}", 1.6, 0.04],
                "scale": self.pick("hazard", "odds", "normal"),
            },
        )
        modifiers = {
            "hazard_ratio": self.pick(*self.risks, "where(time < 2.2, effect, 1)", "1 + age / 200"),
            "acceleration_factor": self.pick(1.3, *self.risks),
            "waning": {"start": 1.5, "end": 4},
            "background": self.pick("floor", "additive"),
        }
        curve |= {key: value for key, value in modifiers.items() if self.chance(0.2)}
        if self.chance(0.15):
            curve |= {"cure": self.pick("mixture", "non_mixture"), "cure_fraction": 0.25}
        name = f"curve{len(self.curves)}"
        self.curves[name] = curve
        return name

    def moves(self, loops):
        living = self.states[:-1]
        moves = [(a, b) for a, b in zip(self.states, self.states[1:], strict=False)]
        for i, source in enumerate(living):
            others = self.states[i + 2 :] + living[:i] * loops
            moves += [(source, target) for target in others if self.chance(0.5)]
        return moves

    def continuous(self):
        if len(self.states) == 3 and self.chance(0.6):
            clock = self.pick("reset", "forward")
            deaths = self.pick("curve", 0.2, {"intercept": -1, "slope": 0.4})
            key = "pre_progression_death" if deaths == "curve" else "death_share"
            deaths = self.curve() if deaths == "curve" else deaths
            curves = {"pfs": self.curve(), "pps": self.curve(clock == "reset"), key: deaths}
            return {"type": "stm", "clock": clock, **curves}
        clock = self.pick("forward", "reset", {"reset_at": [self.states[1]]})
        transitions = {
            f"{a} -> {b}": self.curve(clock != "forward" and a == self.states[1])
            for a, b in self.moves(loops=clock == "forward")
        }
        if self.chance(0.3):
            transitions["s0 -> s1"] = {"remainder_of": transitions["s0 -> s1"]}
        return {"type": "msm", "clock": clock, "transitions": transitions}

    def way_out(self, grouped):
        risk, stay = self.pick(*self.risks), "time_in_late" if grouped else "time_in_state"
        return self.pick(
            f"{self.between(0.01, 0.08)} * {risk}",
            f"0.15 / (1 + {stay} + time / 5)",
            "0.1 * min(time_in_state, 2)",
            {"rate": f"0.2 * {risk}"},
            {"rate": "death_rate(age) * 2", "per": "year"},
            {"probability": 0.5, "per": "3 years"},
            {"curve": self.curve(), "clock": self.pick("forward", "reset", *["late"] * grouped)},
        )

    def discrete(self):
        group = self.states[1:-1]
        return {
            "type": "markov",
            "groups": {"late": group},
            "counting": self.pick("start", "end", "half_cycle", "simpson"),
            "transitions": {f"{a} -> {b}": self.way_out(a in group) for a, b in self.moves(True)},
        }

    def costs(self, discrete):
        first, second, last = self.states[0], self.states[1], self.states[-2]
        risk = self.pick(*self.risks)
        items = [
            {"state": first, "amount": f"100 * {risk}", "until": self.between(1, 5)},
            {"state": second, "amount": 70, "for": self.between(0.3, 3)},
            {"state": last, "amount": 50, "after": 1, "from": 2.5},
            {"state": [first, last], "amount": "10 + time ^ 2"},
            {"state": first, "amount": "where(time < 3.1, 40, age)"},
            {"state": "dead", "amount": 30, "for": 2},
            {"on_treatment": self.curve(), "amount": 90, "state": self.pick(first, None)},
            *[{"state": last, "amount": "5 * time_in_late + time_in_state"}] * discrete,
        ]
        items = [{**item, "per": "year"} for item in items]
        items += [
            {"on_entry": "dead", "amount": "500 + 10 * time"},
            {"on_entry": second, "amount": 200, "until": 4, "counted": self.chance(0.5)},
            {"on_transition": f"{last} -> dead", "amount": f"300 * {risk}"},
            {"at": self.pick("start", 2, 2.7), "amount": 60, "state": self.pick(first, None)},
        ]
        return {f"item{i}": item for i, item in enumerate(items) if self.chance(0.5)}


def random_keys(seed, discrete=False):
    maker = Maker(seed)
    structure = maker.discrete() if discrete else maker.continuous()
    grouped = "subgroups" in maker.population
    return {
        "time": {"unit": "years", "horizon": HORIZON, "step": maker.pick(0.5, 1, 0.7)},
        "discount": {"costs": 0.04, "effects": maker.pick(0, 0.015, 0.04)},
        "strategies": ["old", "new"],
        "states": maker.states,
        "population": maker.population,
        "life_table": {"file": LIFE_TABLE, "holds": "probabilities"},
        "parameters": {
            "ratio": {"lognormal": {"meanlog": 0.2, "sdlog": 0.1}},
            "effect": {"old": 1, "new": "ratio"},
            "share": {"beta": {"mean": 0.4, "se": 0.1}},
            "by_group": {"plus": 1.5, "minus": "effect"} if grouped else 1,
        },
        "structures": {"model": structure},
        "utilities": {state: maker.between(0.3, 0.9) for state in maker.states[:-1]},
        "age_adjustment": maker.pick(None, "1 - 0.004 * age"),
        "costs": maker.costs(discrete),
        "curves": maker.curves,
    }
