"""Compiled fits for simulation studies. Each is held to the core, and listed in `registry.py`."""
