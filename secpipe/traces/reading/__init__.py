"""From files and arrays to a `Recording`. `sources` is the way in."""
