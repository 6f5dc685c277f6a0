"""From a real trial's file to a `Trial`."""
