"""The estimated link, and each parameter's domain, unit and symbol."""
