"""Importance sampling: rare events are made common, and each block is weighted back."""
