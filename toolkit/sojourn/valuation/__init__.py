"""Utilities, costs and discounting, written once for every structure and engine."""
