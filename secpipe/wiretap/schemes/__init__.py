"""How rates and thresholds are chosen: a file or folder a scheme, with its own solvers inside."""
