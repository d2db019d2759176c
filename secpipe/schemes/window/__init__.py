"""The scheme `window`, and its search."""

from secpipe.schemes.window.scheme import Window

__all__ = ["Window"]
