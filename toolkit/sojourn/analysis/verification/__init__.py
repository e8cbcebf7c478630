"""Black-box checks on a user's model, which `sojourn check` makes."""
