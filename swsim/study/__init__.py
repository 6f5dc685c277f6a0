"""Running a simulation study, storing it, and measuring performance."""
