"""Summarised traces, and runs that cannot fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn
from models import STRUCTURES, exponential, keys
from sojourn import InputError
from sojourn.analysis import size
from sojourn.report import write_report
from sojourn.simulation.trace_quantiles import TraceQuantiles

ENGINES = {
    "PSM": STRUCTURES["PSM"],
    "steps": STRUCTURES["reset"] | {"engine": "markov"},
    "people": STRUCTURES["reset"] | {"engine": "microsim", "patients": 50},
}
MODEL = keys(
    {name: exponential({"A": "rate", "B": "rate / 2"}) for name in ("os", "late")},
    strategies=["A", "B"],
    parameters={"rate": {"gamma": {"mean": 0.2, "se": 0.05}}},
    structures=ENGINES,
)


@given(st.integers(1, 3000), st.integers(1, 700))
def test_bands_are_the_exact_quantiles_however_the_draws_come(draws, chunk):
    values = np.random.default_rng(draws).normal(size=(2, 3, draws)).round(2)
    bands = TraceQuantiles((2, 3), draws)
    for low in range(0, draws, chunk):
        bands.add(values[..., low : low + chunk])
    expected = [values.mean(axis=-1), *np.quantile(values, [0.025, 0.975], axis=-1)]
    np.testing.assert_allclose(bands.finish(), expected, atol=1e-12)


def test_a_summary_keeps_every_total_and_still_has_a_report(tmp_path):
    model = sojourn.Model(**MODEL)
    whole, summary = model.run(700), model.run(700, traces="summary")
    assert summary.summary().equals(whole.summary())
    assert summary.notes == whole.notes
    assert summary.checks.status.equals(whole.checks.status)
    for name, data in summary.items():
        assert "trace" not in data
        np.testing.assert_allclose(data.trace_mean, whole[name].trace.mean("draw"), atol=1e-12)
        np.testing.assert_allclose(
            data.trace_upper, whole[name].trace.quantile(0.975, "draw"), atol=1e-12
        )
    assert model.run(700, traces="summary", threads=1) == summary
    summary.save(tmp_path / "results.nc")
    opened = sojourn.open_results(tmp_path / "results.nc")
    assert opened == summary
    write_report(opened, tmp_path / "report.html")
    assert "hazard ratio for OS" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_run_that_cannot_fit_is_refused_with_its_size_and_the_way_round(monkeypatch):
    model = sojourn.Model(**MODEL | {"time": {"unit": "days", "horizon": 1000}})
    with pytest.raises(InputError, match=r"needs about [\d,.]{7,} GB.*fewer draws or structures"):
        model.run(10**10)
    monkeypatch.setattr(size, "free_memory", lambda: 2e9)
    with pytest.raises(InputError, match=r"needs about 22.\d GB.*2.0 GB is free.*--traces summary"):
        model.run(100_000)
