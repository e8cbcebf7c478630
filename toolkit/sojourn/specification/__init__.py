"""Read and validate what a model says. Nothing here fits a curve or runs an engine."""
