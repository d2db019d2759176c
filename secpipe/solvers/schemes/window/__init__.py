"""The scheme `window`, and its search."""

from secpipe.solvers.schemes.window.scheme import Window

__all__ = ["Window"]
