"""The unit in a column's heading, and whether it is that of the axis."""

import re
import unicodedata

_IN_HEADING = re.compile(
    r"\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]\s*$|[\s_/]+(?:in )?(dbm?|percent)$|\s*(?:in )?(%)$",
    re.IGNORECASE,
)
# Brackets also hold remarks, such as "(simulated)", so only these count as units.
_UNIT = re.compile(
    r"db\w*|nat.*|%|percent|lin(ear)?|[munk]?w|[kmg]?(bps|(bits?|b)/s(ec)?)|[kcm]?m|[mun]?s|[kmg]?hz"
)


def is_unit(word: str) -> bool:
    """Whether a cell under a heading is a unit. Those of a rate for each channel use need no converting."""
    return bool(_UNIT.fullmatch(word.casefold()) or re.match(r"(?i)(bits?|bps|b)\s*/|(bits?|bpcu)$", word))


def name_and_unit(heading: str) -> tuple[str, str]:
    heading = unicodedata.normalize("NFKC", heading)  # East Asian keyboards give full-width brackets.
    found = _IN_HEADING.search(heading)
    if not found:
        return heading, ""
    return heading[: found.start()], "".join(found.groups(default=""))


def divisor(theirs: str, ours: str, is_named: bool) -> float | None:
    """What to divide a column by to convert it to the unit `ours`, or None if the units conflict.

    dBm and the like pass as dB only if the user chose the column by name (`is_named`).
    """
    theirs, ours = theirs.casefold(), ours.casefold()
    if not ours or theirs == ours or not _UNIT.fullmatch(theirs):
        return 1
    if ours == "1":
        # A parameter that only a formula uses is recorded as unitless, though it may be in metres, say.
        return 100 if theirs in ("%", "percent") else None if theirs.startswith(("db", "nat")) else 1
    if ours == "db":
        return 1 if is_named and theirs.startswith("db") else None
    return 1 if theirs.startswith("lin") else None
