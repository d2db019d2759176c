"""Special functions, roots, maxima and quadrature on arrays. Knows nothing of radios."""
