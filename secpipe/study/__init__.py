"""Studies: reading, composing and validating them, and storing their results."""
