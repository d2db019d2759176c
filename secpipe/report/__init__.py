"""Figures, claims and the page."""
