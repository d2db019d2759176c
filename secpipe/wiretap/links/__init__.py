"""Bob's side: one file for each link, and the numerical fallbacks that all links share."""
