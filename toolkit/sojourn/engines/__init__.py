"""Engines: hazards in, occupancy out, as plain arrays."""
