"""Designs from samples: a rule is learned on some blocks and certified on the rest, without any law."""
