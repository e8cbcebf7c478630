"""Sojourn beside JAGS on the 13 first-line trials: do they agree, and how fast do they mix?

Needs `jags` on the path, and SOJOURN_REFERENCE. It takes about a quarter of an hour.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import arviz as az
import pandas as pd

import jags
from published_network import MODEL_4, adverse_events, network
from sojourn.evidence import open_posterior


def children():
    """Read the CPU seconds that child processes have used."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def report(gaps):
    print(
        f"  {len(gaps)} parameters: means within {gaps.sds.abs().max():.2f} posterior SDs and "
        f"{gaps.errors.abs().max():.1f} Monte Carlo errors; SDs {gaps.sd_ratio.min():.2f} to "
        f"{gaps.sd_ratio.max():.2f} of JAGS's"
    )


def multi_state():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        # A process of its own, so that importing, compiling and diagnostics all count.
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        for label in ("Sojourn, empty caches", "Sojourn, again"):
            before, path = children(), Path(folder, "posterior.nc")
            subprocess.run([sys.executable, __file__, path], env=os.environ | caches, check=True)
            ours = open_posterior(path).summary()
            rows.append((label, children() - before, ours.ess_bulk.min()))
    before = children()
    jags_draws = jags.multi_state(network(**MODEL_4), draws=2500, burn=500)
    rows.append(
        ("JAGS", children() - before, min(ess.min().item() for ess in az.ess(jags_draws).values()))
    )
    table = pd.DataFrame(rows, columns=["sampler", "cpu_seconds", "least_effective"])
    table["per_second"] = table.least_effective / table.cpu_seconds
    table["times_jags"] = table.per_second / table.per_second.iloc[-1]
    print(table.round(2).to_string(index=False))
    report(jags.disagreement(ours, jags_draws))


def adverse_event():
    described, counts, keys = adverse_events("rash")
    posterior = described.sample()
    jags_draws = jags.adverse_event(counts, posterior.treatments, *keys, draws=100_000, burn=5000)
    report(jags.disagreement(posterior.summary(), jags_draws))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        network(**MODEL_4).sample().save(sys.argv[1], log_likelihood=False)
    else:
        print("Multi-state")
        multi_state()
        print("Grade 3/4 rash")
        adverse_event()
