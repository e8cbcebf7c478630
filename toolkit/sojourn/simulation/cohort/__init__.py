"""Run a structure as cohorts, in continuous time or in cycles."""
