"""Allocating sites to sequences, and the record from which the draw is repeated."""
