"""Tables, plots and the page of a simulation study."""
