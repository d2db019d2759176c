"""Errors, text, checksums, progress and the environment: what every other package may use."""
