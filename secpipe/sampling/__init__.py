"""Monte Carlo: draws, sums, confidence intervals and importance sampling."""
