"""Compiled fits for simulation studies. Each is held to the core, and listed in `registry.py`."""

WIDTH = 16  # the samples that a kernel fits at once, in the time that it would take for one
