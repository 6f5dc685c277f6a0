"""Reading and fitting a real trial."""
