"""Outcome families, their links, and their moments in a population."""
