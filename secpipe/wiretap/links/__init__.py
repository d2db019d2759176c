"""Bob's side: one link a file, and the numerics that give a link its fallbacks."""
