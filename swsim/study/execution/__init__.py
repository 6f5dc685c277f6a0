"""Cutting a study into tasks, and running them here or on a cluster."""
