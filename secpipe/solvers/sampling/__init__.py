"""Drawing blocks, running the protocol on them, and intervals for what is counted."""
