"""From routine data, in which nobody is treated, to the assumptions of a plan."""
