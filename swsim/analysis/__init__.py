"""From a real trial to the tables of its analysis."""
