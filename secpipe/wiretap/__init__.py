"""The wiretap model of He and Zhou (2013), and what grew from it."""
