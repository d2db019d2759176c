"""The scheme `quantised`, and its solvers."""

from secpipe.wiretap.schemes.quantised.scheme import Quantised

__all__ = ["Quantised"]
