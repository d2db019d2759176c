"""Reads files and arrays into a `Recording`. The entry point is `sources.read_recording`."""
