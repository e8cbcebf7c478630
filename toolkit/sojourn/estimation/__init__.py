"""Fit a model's curves to its trial, and sample every uncertain input."""
