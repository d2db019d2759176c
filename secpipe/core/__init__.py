"""The physical model (links, scenarios, channels, traces), its parameters, and the plugin registry."""
