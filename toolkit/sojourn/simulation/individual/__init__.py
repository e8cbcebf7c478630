"""Run a structure as a microsimulation of individual patients."""
