"""Columns of text, read as numbers, labels and times."""
