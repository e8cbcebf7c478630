"""What a reader is told about a run, by subject. `review` gathers the notes."""
