"""Run a model again with some of its keys changed, as scenarios or as a grid."""
