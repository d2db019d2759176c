"""Special functions, roots, maxima and quadrature on arrays. Independent of the radio model."""
