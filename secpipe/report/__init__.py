"""A study's report: figures, tables, claims, the agreement with simulation, and the HTML page."""
