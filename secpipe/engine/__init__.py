"""From values as people type them to a labelled grid of results, for any stage."""
