"""Numerical tools with no health economics in them: meshes, random streams and compiling."""
