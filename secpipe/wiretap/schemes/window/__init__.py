"""The scheme `window`, and its search."""

from secpipe.wiretap.schemes.window.scheme import Window

__all__ = ["Window"]
