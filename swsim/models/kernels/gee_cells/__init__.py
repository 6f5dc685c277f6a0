"""GEE and fixed clusters, from cell summaries."""
