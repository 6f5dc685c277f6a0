"""Linear mixed models, from cell means."""
