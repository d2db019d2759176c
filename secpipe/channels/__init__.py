"""Fading laws."""
