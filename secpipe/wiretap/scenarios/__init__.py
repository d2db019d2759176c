"""What Alice and Eve know: one file for each scenario."""
