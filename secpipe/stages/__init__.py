"""Stages: labelled arrays in, a Dataset out."""
