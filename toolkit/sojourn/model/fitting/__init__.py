"""A model's curves and shares, fitted to its trial."""
