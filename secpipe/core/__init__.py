"""What all rooms share: parameters, variables, settings, plugins and their registry, blocks and events."""
