"""Shards, stored results, their export and their provenance."""
