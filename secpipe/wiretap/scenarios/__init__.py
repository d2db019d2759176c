"""What Alice and Eve know: one scenario a file."""
