"""A run's folder: its manifest, checkpoints, locks and results."""
