"""A trial as it is laid out: schedules, cells, time scales, estimands, random terms, and its
data."""
