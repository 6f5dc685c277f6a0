"""A statistical analysis plan (SAP): all of a trial's analyses, from the key `analysis` of a
file."""
