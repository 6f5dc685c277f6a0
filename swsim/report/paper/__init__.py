"""The report of a whole analysis plan, with a paper's tables and figures."""
