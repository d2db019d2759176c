"""Values, ranges and formulas as people type them, read and checked against their declarations."""
