"""A receiver's estimation, the blocks that plugins draw, and each parameter's domain, unit and symbol."""
