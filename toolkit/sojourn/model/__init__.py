"""The model file, its parameters and curves, the run, and its results."""
