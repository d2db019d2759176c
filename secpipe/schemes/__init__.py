"""How rates and thresholds are chosen: one scheme a file, and the solvers that they share."""
