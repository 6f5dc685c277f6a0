"""Tables, plots and the page of a real trial's analysis."""
