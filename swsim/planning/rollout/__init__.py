"""The search for the best roll-out."""
