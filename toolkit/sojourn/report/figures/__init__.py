"""Every figure, each drawn on one Axes."""
