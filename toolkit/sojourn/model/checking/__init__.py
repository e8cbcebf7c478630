"""Black-box checks on a user's own model."""
