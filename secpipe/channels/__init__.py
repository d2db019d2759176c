"""The fading channels: the classical laws, and the replay of a measured trace."""
