"""Designs from samples: one solver on columns of draws, which knows no model."""
