"""Measured channels: reading a trace into gains, describing it, and replaying it."""
