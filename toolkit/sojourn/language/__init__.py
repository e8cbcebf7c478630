"""The grammar that all parts of a model file share: YAML, expressions and kinds of field."""
