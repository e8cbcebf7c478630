"""Hold, summarise and store results. Nothing here needs a model or an engine."""
