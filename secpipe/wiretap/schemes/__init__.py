"""How rates and thresholds are chosen: one file or folder for each scheme, with the scheme's solvers."""
