"""A trial as it is laid out: schedules, cells, clocks, estimands, random terms, and its data."""
