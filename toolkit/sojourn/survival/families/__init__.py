"""The built-in parametric families."""
