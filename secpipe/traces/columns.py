"""Which columns of a trace hold what, and the gains that they add up to."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from secpipe.errors import InputError
from secpipe.model.blocks import Gains, power
from secpipe.numerics.arrays import Array

Role = tuple[str, str]
"""A link and a part: "complex", "re", "im" or "db"."""

EXPECTED = (
    "Name the columns bob_re, bob_im, eve_re, eve_im; or bob, eve (complex); or bob_db, eve_db (powers)."
)

_LINKS = {"bob": "bob", "hb": "bob", "eve": "eve", "he": "eve"}
_PARTS = {"re": "re", "real": "re", "im": "im", "imag": "im", "imaginary": "im", "db": "db", "dbm": "db"}
_FILLERS = {"gain", "gains", "h", "channel", "part", "complex", "in"}
_LAYOUTS = ({"complex"}, {"re", "im"}, {"db"})


def role_of(heading: str) -> Role | None:
    """What a heading such as "Bob (dB)" or "h_e_real" names, if it names a gain."""
    text = re.sub(r"(?<![a-z])h[_ ]([be])(?![a-z])", r"h\1", heading.lower())
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(bob|eve)(?=re|im|db)", r"\1 ", text))
    links = [_LINKS[word] for word in words if word in _LINKS]
    parts = [_PARTS[word] for word in words if word in _PARTS]
    fillers = _FILLERS | {"power", "snr"} if parts == ["db"] else _FILLERS
    if len(links) != 1 or len(parts) > 1 or set(words) - {*_LINKS, *_PARTS, *fillers}:
        return None
    return links[0], parts[0] if parts else "complex"


def locate(headings: Sequence[str]) -> dict[Role, int]:
    """The column of each role. Other columns are not gains, and are left alone."""
    roles = [(role, column) for column, heading in enumerate(headings) if (role := role_of(heading))]
    for link in ("bob", "eve"):
        parts = [part for (owner, part), _ in roles if owner == link]
        if len(set(parts)) < len(parts) or set(parts) not in _LAYOUTS:
            own = [headings[column] for (owner, _), column in roles if owner == link]
            state = "missing" if not parts else "missing a part" if len(parts) == 1 else "ambiguous"
            raise InputError(
                f"{link.title()}'s gain is {state}: found {', '.join(own or headings)}. {EXPECTED}"
            )
    return dict(roles)


def gains_from(columns: Mapping[Role, Array]) -> tuple[Gains, Gains]:
    """Bob's and Eve's gains, each scaled to unit mean power."""
    bob, eve = (_link_gains(link, columns) for link in ("bob", "eve"))
    return bob, eve


def _link_gains(link: str, columns: Mapping[Role, Array]) -> Gains:
    if (link, "db") in columns:
        # The pilot's noise is circular, so the missing phase changes nothing.
        gains = 10 ** ((columns[link, "db"] - columns[link, "db"].max()) / 20)
    elif (link, "re") in columns:
        gains = columns[link, "re"] + 1j * columns[link, "im"]
    else:
        gains = columns[link, "complex"]
        if not gains.imag.any():
            raise InputError(
                f"{link.title()}'s column is ambiguous: real numbers could be amplitudes, powers or dB. "
                + EXPECTED
            )
    if not gains.any():
        raise InputError(f"{link.title()}'s gain is zero in every row.")
    scaled = gains.astype(np.complex128) / np.abs(gains).max()
    unit: Gains = scaled / np.sqrt(power(scaled).mean())
    return unit
