"""Figure kinds, and what they share."""
