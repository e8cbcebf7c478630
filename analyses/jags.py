"""The two network meta-analyses written again for JAGS, with Sojourn's default priors.

They share only the counts with Sojourn. Time is centred here too, without which JAGS hardly mixes.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

#: Weibull progression with effects on both coefficients, constant deaths, chained likelihood.
MULTI_STATE = """
model {
  for (i in 1:points) {
    survivors[i] ~ dbin(curve[arm[i], end[i] + 1, endpoint[i]]
                        / curve[arm[i], end[i], endpoint[i]], patients[i])
  }
  for (a in 1:arms) {
    level[a] <- mu[group[a], 1] + inprod(contrast[a, ], d[, 1])
    shape[a] <- mu[group[a], 2] + inprod(contrast[a, ], d[, 2])
    early[a] <- exp(mu[group[a], 3])
    late[a] <- exp(mu[group[a], 4])
    curve[a, 1, 1] <- 1
    curve[a, 1, 2] <- 1
    for (j in 1:last[a]) {
      rate[a, j] <- exp(level[a] + shape[a] * x[j])
      stays[a, j] <- exp(-(rate[a, j] + early[a]) * width)
      curve[a, j + 1, 1] <- curve[a, j, 1] * stays[a, j]
      curve[a, j + 1, 2] <- curve[a, j + 1, 1]
        + (curve[a, j, 2] - curve[a, j, 1]) * exp(-late[a] * width)
        + curve[a, j, 1] * rate[a, j] * (stays[a, j] - exp(-late[a] * width))
          / (late[a] - rate[a, j] - early[a])
    }
  }
  for (g in 1:groups) {
    for (c in 1:4) { mu[g, c] ~ dnorm(means[c], pow(sds[c], -2)) }
  }
  for (k in 1:others) {
    d[k, 1] ~ dnorm(0, pow(2, -2))
    d[k, 2] ~ dnorm(0, pow(spread, 2))
  }
}
"""

#: One event, one class, fixed effects, and a random baseline over the reference's arms.
ADVERSE_EVENT = """
model {
  for (i in 1:arms) {
    events[i] ~ dbin(p[i], patients[i])
    logit(p[i]) <- mu[study[i]] + inprod(contrast[i, ], d)
  }
  for (s in 1:studies) {
    mu[s] ~ dnorm(ifelse(pooled[s], baseline, -2), ifelse(pooled[s], pow(sd[2], -2), pow(3, -2)))
  }
  for (k in 1:others) {
    d[k] ~ dnorm(member[k] * class, ifelse(member[k], pow(sd[1], -2), pow(2.5, -2)))
  }
  baseline ~ dnorm(-2, pow(3, -2))
  class ~ dnorm(0, pow(2.5, -2))
  for (j in 1:2) { sd[j] ~ dnorm(0, 1) T(0, ) }
}
"""


def _dump(values):
    lines = []
    for name, value in values.items():
        value = np.asarray(value, float)
        text = f"c({', '.join(map(repr, value.ravel('F').tolist()))})"
        lines.append(
            f'"{name}" <- {f"structure({text}, .Dim = c{value.shape})" if value.ndim > 1 else text}'
        )
    return "\n".join(lines) + "\n"


def run(model, data, starts, monitored, draws, burn, chains=2):
    """Run JAGS for each monitored node's draws, as (chain, draw, element) in column-major order."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(model)
        (folder / "data.R").write_text(_dump(data))
        script = ['model in "model.bug"', 'data in "data.R"', f"compile, nchains({chains})"]
        for chain in range(1, chains + 1):
            seeded = '".RNG.name" <- "base::Mersenne-Twister"\n' + _dump({".RNG.seed": chain})
            (folder / f"start{chain}.R").write_text(seeded + _dump(starts))
            script.append(f'parameters in "start{chain}.R", chain({chain})')
        script += ["initialize", f"update {burn}", *(f"monitor {node}" for node in monitored)]
        (folder / "script").write_text("\n".join([*script, f"update {draws}", "coda *", "exit\n"]))
        done = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True)
        if not (folder / "CODAindex.txt").exists():
            raise RuntimeError(done.stdout + done.stderr)
        nodes = pd.read_csv(folder / "CODAindex.txt", sep=" ", header=None)[0].str.partition("[")[0]
        by_chain = [
            np.loadtxt(folder / f"CODAchain{chain + 1}.txt")[:, 1] for chain in range(chains)
        ]
    values = np.reshape(by_chain, (chains, len(nodes), draws)).swapaxes(1, 2)
    return {node: values[..., (nodes == node).to_numpy()] for node in monitored}


def _dataset(variables):
    return xr.Dataset(
        {
            name: (("chain", "draw", f"{name}_element"), draws.reshape(*draws.shape[:2], -1))
            for name, draws in variables.items()
        }
    )


def multi_state(network, draws, burn):
    """Sample the multi-state network, with elements in the order of Sojourn's posterior."""
    counts, others = network.counts(), network.treatments[1:]
    width = counts.end.min()
    counts["step"] = (counts.end / width).round().astype(int)
    counts["group"] = pd.factorize(counts.study.where(counts.part == "network", ""))[0]
    counts["arm"] = counts.groupby(["part", "study", "treatment"], sort=False).ngroup()
    arms = counts.groupby("arm").agg({"group": "first", "treatment": "first", "step": "max"})
    given = (arms.treatment.to_numpy(str)[:, None] == np.array(others)) * 1.0
    average = pd.DataFrame(given).groupby(arms.group.to_numpy()).mean().to_numpy()

    pfs = counts.query("part == 'network' and endpoint == 'pfs'")
    weights = np.bincount(pfs.step - 1, pfs.patients - pfs.event_free) + 0.1
    time = (np.arange(counts.step.max()) + 0.5) * width
    typical = np.average(time[: len(weights)], weights=weights)
    centre = np.average(np.log(time[: len(weights)]), weights=weights)
    spread = np.average((np.log(time[: len(weights)]) - centre) ** 2, weights=weights) ** 0.5
    means = np.insert(np.log(np.array([0.7, 0.07, 0.4]) / typical), 1, 0)
    data = {
        "points": len(counts),
        "arms": len(arms),
        "groups": len(average),
        "others": len(others),
        "survivors": counts.event_free,
        "patients": counts.patients,
        "arm": counts.arm + 1,
        "end": counts.step,
        "endpoint": 1 + (counts.endpoint == "os"),
        "group": arms.group + 1,
        "last": arms.step,
        "contrast": given - average[arms.group],
        "x": np.log(time) - centre,
        "width": width,
        "spread": spread,
        "means": means,
        "sds": [2, 1.5 / spread, 1.5, 2],
    }
    starts = {"mu": np.tile(means, (len(average), 1)), "d": np.zeros((len(others), 2))}
    drawn = run(MULTI_STATE, data, starts, ["mu", "d"], draws, burn)
    mu, d = (
        drawn[n].reshape(2, draws, size, -1).swapaxes(2, 3) for n, size in (("mu", 4), ("d", 2))
    )
    mu[..., :2] -= average @ d
    for coefficients in (mu, d):
        coefficients[..., 0] -= centre * coefficients[..., 1]
    return _dataset({"effect": d, "baseline": mu[:, :, -1], "study_baseline": mu[:, :, :-1]})


def adverse_event(counts, treatments, members, mixtures, draws, burn):
    """Sample the network of one adverse event.

    `treatments` starts with the reference. `counts` has study, treatment, events and patients.
    """
    shares = [mixtures.get(name, {name: 1}) for name in counts.treatment]
    given = pd.DataFrame([[share.get(name, 0) for name in treatments[1:]] for share in shares])
    study = pd.factorize(counts.study)[0]
    pooled = pd.Series(counts.treatment.to_numpy() == treatments[0]).groupby(study).any().to_numpy()
    data = {
        "arms": len(counts),
        "studies": len(pooled),
        "others": len(treatments) - 1,
        "events": counts.events,
        "patients": counts.patients,
        "study": study + 1,
        "pooled": pooled,
        "member": np.isin(treatments[1:], members),
        "contrast": given - given.groupby(study).transform("mean") * ~pooled[study, None],
    }
    drawn = run(
        ADVERSE_EVENT, data, {"sd": [0.5, 0.5]}, ["d", "baseline", "class", "sd"], draws, burn
    )
    names = {"d": "effect", "class": "class_effect"}
    return _dataset({names.get(node, node): values for node, values in drawn.items()})


def disagreement(ours, jags_draws):
    """Compare a summary of Sojourn's posterior, `ours`, with JAGS's draws.

    For each element: the gap in means, in Monte Carlo errors and in posterior SDs, and the ratio of
    SDs.
    """
    import arviz as az

    rows, effective = [], az.ess(jags_draws)
    for name, draws in jags_draws.items():
        summary, values = ours[ours.variable == name], draws.to_numpy()
        gap, sd = summary["mean"] - values.mean(axis=(0, 1)), values.std(axis=(0, 1))
        error = np.sqrt(summary.sd**2 / summary.ess_bulk + sd**2 / effective[name].to_numpy())
        columns = {"errors": gap / error, "sds": gap / sd, "sd_ratio": summary.sd / sd}
        rows.append(summary[["variable", "label"]].assign(**columns))
    return pd.concat(rows)
