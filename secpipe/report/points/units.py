"""The unit in a column's heading, and whether it is that of the axis."""

import re

_IN_HEADING = re.compile(
    r"\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]\s*$|[\s_/]+(?:in )?(dbm?)$|\s*(?:in )?(%)$", re.IGNORECASE
)
# Brackets also hold remarks, such as "(simulated)", so only these count as units.
_UNIT = re.compile(
    r"db\w*|nat.*|%|percent|lin(ear)?|[munk]?w|[kmg]?(bps|(bits?|b)/s(ec)?)|[kcm]?m|[mun]?s|[kmg]?hz"
)


def name_and_unit(heading: str) -> tuple[str, str]:
    found = _IN_HEADING.search(heading)
    if not found:
        return heading, ""
    return heading[: found.start()], "".join(found.groups(default=""))


def divisor(theirs: str, ours: str, is_named: bool) -> float | None:
    """What takes a column into our unit, if anything does. A user who names it vouches for dBm as dB."""
    theirs, ours = theirs.casefold(), ours.casefold()
    if not ours or theirs == ours or not _UNIT.fullmatch(theirs):
        return 1
    if ours == "1":
        # A name that only a formula uses has no unit of ours, and may well be in metres.
        return 100 if theirs in ("%", "percent") else None if theirs.startswith(("db", "nat")) else 1
    if ours == "db":
        return 1 if is_named and theirs.startswith("db") else None
    return 1 if theirs.startswith("lin") else None
