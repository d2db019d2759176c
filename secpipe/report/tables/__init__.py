"""A slice of a result as a table for a paper: its layout, and that as LaTeX and CSV."""
