"""Cox's model with its jackknife."""
