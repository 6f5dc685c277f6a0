"""Users' own methods and transforms."""
