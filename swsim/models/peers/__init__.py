"""The second engine, statsmodels, which also checks each run's first fits."""
