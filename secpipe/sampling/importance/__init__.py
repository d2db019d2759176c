"""Importance sampling: draws that make rare events common, weighted by their likelihood ratios."""
