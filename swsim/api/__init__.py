"""The Python interface. Each function returns the table that its command prints as CSV.

A `scenario` is the path of a scenario file, or a mapping with the same keys. `overrides` maps
dotted keys to values, as `--set` does. Bad input raises `InputError`. Notes go to the logger
named "swsim".
"""
