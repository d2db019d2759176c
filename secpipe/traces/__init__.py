"""Measured files: reading them into gains, and saying what they are."""
