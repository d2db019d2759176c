"""Metrics: stages that are made from a function of one block."""
