"""Monte Carlo: simulation, confidence intervals, importance sampling, and designs from samples."""
