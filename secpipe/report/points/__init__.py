"""Points from outside, such as a paper's digitised curves: reading them, and matching them to a result."""
