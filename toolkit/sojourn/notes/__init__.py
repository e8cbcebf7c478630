"""What the reader of a run is warned of, with a module for each subject."""
