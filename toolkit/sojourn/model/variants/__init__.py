"""A model run again with some of its keys changed."""
