"""The units that a cell, or a row of units below the header, may state."""

UNITS = {
    **dict.fromkeys(("db", "dbm", "dbw", "dbfs"), "db"),
    **dict.fromkeys(("w", "mw", "uw", "nw", "pw"), "power"),
    **dict.fromkeys(("v", "mv", "uv"), "amplitude"),
    **dict.fromkeys(("rad", "deg"), "phase"),
}
"""What each unit measures."""

_SPELLINGS = {
    **dict.fromkeys(("degree", "degrees", "degs", "\xb0"), "deg"),
    **dict.fromkeys(("radian", "radians", "rads"), "rad"),
    **dict.fromkeys(("watt", "watts"), "w"),
    **dict.fromkeys(("volt", "volts"), "v"),
    **dict.fromkeys(("\xb5w", "\u03bcw"), "uw"),
    **dict.fromkeys(("\xb5v", "\u03bcv"), "uv"),
}


def unit_of(word: str) -> str:
    """The unit that `word` spells, or nothing."""
    unit = _SPELLINGS.get(word.lower(), word.lower())
    return unit if unit in UNITS else ""
