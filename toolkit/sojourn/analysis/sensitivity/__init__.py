"""Deterministic sensitivity analysis: one-way, two-way and thresholds."""
