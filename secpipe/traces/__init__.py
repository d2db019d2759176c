"""Measured files: reading them into gains."""
