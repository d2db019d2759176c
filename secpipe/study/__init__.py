"""Reading and composing studies."""
