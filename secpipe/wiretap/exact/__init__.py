"""Exact means of any function of the two SNRs, from the laws of a link and a scenario."""
