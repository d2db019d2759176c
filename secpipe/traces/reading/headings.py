"""Parses a heading or a variable's name: whose gain it is, which part, and in what unit."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from secpipe.files.units import UNITS, unit_of
from secpipe.files.vocabulary import Vocabulary

_PLAIN_SIDES = {"bob": "bob", "hb": "bob", "eve": "eve", "he": "eve"}
_PLAIN_PARTS = {"re": "re", "real": "re", "im": "im", "imag": "im", "imaginary": "im"}
_PLAIN_FILLERS = {"gain", "gains", "h", "channel", "part", "complex", "in"}

_SIDES = _PLAIN_SIDES | {"bobs": "bob", "legitimate": "bob", "eves": "eve", "eavesdropper": "eve"}
_PARTS = {
    **_PLAIN_PARTS,
    **dict.fromkeys(("i", "inphase"), "re"),
    **dict.fromkeys(("q", "quadrature"), "im"),
    **dict.fromkeys(("magnitude", "mag", "amplitude", "amp", "ampl", "abs", "envelope"), "amplitude"),
    **dict.fromkeys(("power", "pow", "pwr", "squared"), "power"),
    **dict.fromkeys(("phase", "angle", "arg", "phi"), "phase"),
}
# A part, and what else its unit may measure: a power may be in dB, and a real part in volts.
_ALSO_MEASURED_AS = {("power", "db"), ("amplitude", "db"), ("re", "amplitude"), ("im", "amplitude")}
_STRENGTHS = {"rssi", "rss", "rsrp"}
_GAIN_WORDS = _STRENGTHS | {"gain", "gains", "h", "csi", "cfr", "iq", "snr", "complex"}
_FILLERS = _PLAIN_FILLERS | {
    *("g", "p", "rx", "received", "receiver", "signal", "strength", "level", "link", "measured", "value"),
    *("at", "of", "s", "lin", "linear", "ant", "antenna", "coefficient", "coeff"),
}
_SUBCARRIERS = {"sc", "sub", "subc", "subcarrier", "carrier", "tone"}
_LOSSES = {"loss", "pathloss", "pl", "attenuation"}
_OTHER_QUANTITIES = _LOSSES | {
    *("noise", "interference", "tx", "distance", "dist", "position", "pos", "error", "threshold"),
    *("t", "ts", "time", "timestamp", "index", "seq", "freq", "frequency"),
}

# These columns vary with the received level on a single link, so they cannot identify senders.
_FOLLOWERS = {"agc", "mcs", "rate", "lqi", "quality", "crc", "ok", "snr", "sinr", "rsrq", "cqi", "noise"}
_FOLLOWERS |= _STRENGTHS | _SUBCARRIERS
_BOOKKEEPING = {"packet", "pkt", "frame", "count", "counter", "id", "len", "length", "temp", "temperature"}
_BOOKKEEPING |= {"azimuth", "elevation", "aoa", "heading", "yaw", "theta", "agc", "mcs", "rate", "speed"}


class Sense(NamedTuple):
    side: str = ""
    part: str = ""
    """The quantity: "re", "im", "db", "power", "amplitude" or "phase"; empty if the heading does not say."""
    unit: str = ""
    antenna: int | None = None
    subcarrier: int | None = None
    is_gain: bool = False
    """Whether every word belongs in the name of a gain, so that it can be read without a key."""
    is_plain: bool = False
    """Whether it is a standard name, such as bob_re or "Eve (dB)", which wins over all others."""
    is_strength: bool = False
    """Whether it names a received signal strength, such as RSSI, which is usually in dB."""
    is_loss: bool = False
    is_other: bool = False
    """Whether it names a quantity that is not a gain, such as noise."""


@lru_cache(maxsize=4096)
def sense_of(heading: str) -> Sense:
    wide, plain = _wide_meaning(heading), _plain_meaning(heading)
    if not plain:
        return wide
    side, part = plain
    return Sense(side, part or wide.part, wide.unit, is_gain=True, is_plain=True)


def may_name_senders(heading: str) -> bool:
    return not (sense_of(heading).is_gain or _FOLLOWERS.intersection(_words(heading)))


def is_bookkeeping(heading: str) -> bool:
    """Whether a heading names a counter, a direction or the like, and not a gain or a level."""
    words = set(_words(heading))
    return bool(words & _BOOKKEEPING and not words & {*_GAIN_WORDS, "db", "dbm", "power"})


def _gives_both_gains(headings: Sequence[str]) -> bool:
    """Whether these plain headings give Bob and Eve exactly one whole gain each."""
    meanings = list(map(sense_of, headings))
    return all(
        sorted(m.part if m.part in ("re", "im", "db") else "" for m in meanings if m.side == side)
        in ([""], ["db"], ["im", "re"])
        for side in ("bob", "eve")
    )


RADIO_WORDS = Vocabulary(
    summarised=("rssi", "power", "gain", "level"),
    is_quantity=lambda cell: sense_of(cell).is_gain,
    is_label=lambda cell: bool(sense_of(cell).side),
    unit_in=lambda heading: sense_of(heading).unit,
    is_standard=lambda cell: sense_of(cell).is_plain,
    is_complete=_gives_both_gains,
)


def _plain_meaning(heading: str) -> tuple[str, str] | None:
    text = re.sub(r"(?<![a-z])h[_ ]([be])(?![a-z])", r"h\1", heading.lower())
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(bob|eve)(?=re|im|db)", r"\1 ", text))
    known_parts = _PLAIN_PARTS | {"db": "db", "dbm": "db"}
    sides = [_PLAIN_SIDES[word] for word in words if word in _PLAIN_SIDES]
    parts = [known_parts[word] for word in words if word in known_parts]
    fillers = _PLAIN_FILLERS | {"power", "snr"} if parts == ["db"] else _PLAIN_FILLERS
    if len(sides) != 1 or len(parts) > 1 or set(words) - {*_PLAIN_SIDES, *known_parts, *fillers}:
        return None
    return sides[0], "".join(parts)


def _words(heading: str) -> list[str]:
    """A heading's lower-case words. Notation is spelt out: "|h_ab|^2" gives abs, bob, squared."""
    text = re.sub(
        r"dB(?:m|W|FS)?(?![a-z])|(?<![a-z])[munp][WV](?![a-z])", lambda m: f" {m[0].lower()} ", heading
    )
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text).lower()
    for pattern, replacement in (
        (r"(\^|\*\*)\s*2|\xb2", " squared "),
        (r"\|(.+)\|", r" abs \1 "),
        (r"(bob|eve)(?=re|im|db|rss)|(rssi|csi)(?=bob|eve)", r"\g<0> "),
        (r"in[-_ ]phase", "inphase"),
        (r"(?<![a-z])(alice|a)[\W_]*(to|2)?[\W_]*(?=bob|eve)", " "),
        (r"(?<![a-z])([hg][\W_]*a?|a[\W_]*(?:to|2)?[\W_]*)b(?![a-z])", " bob "),
        (r"(?<![a-z])([hg][\W_]*a?|a[\W_]*(?:to|2)?[\W_]*)e(?![a-z])", " eve "),
    ):
        text = re.sub(pattern, replacement, text)
    return re.findall(r"[^\W\d_]+|\d{1,9}|[%\xb0]", text)


def _wide_meaning(heading: str) -> Sense:
    words = _words(heading)
    sides = [_SIDES[word] for word in words if word in _SIDES]
    parts = {_PARTS[word] for word in words if word in _PARTS}
    if "squared" in words:
        parts.discard("amplitude")
    # "W" and "V" may mean anything, so they are units only in brackets or beside "power" or "amplitude".
    units = {
        word: unit
        for word in words
        if (unit := unit_of(word))
        and (word not in ("w", "v") or UNITS[unit] in parts or re.search(rf"(?i)[(\[]{word}[)\]]", heading))
    }
    unit = next(iter(units.values())) if len(set(units.values())) == 1 else ""
    part = next(iter(parts)) if len(parts) == 1 else ""
    measured = UNITS.get(unit, part)
    agrees = part in ("", measured) or (part, measured) in _ALSO_MEASURED_AS
    numbers = [(before, int(word)) for before, word in pairwise(["", *words]) if word.isdecimal()]
    subcarriers = [number for before, number in numbers if before in _SUBCARRIERS]
    antennas = [number for before, number in numbers if before not in _SUBCARRIERS]
    known = {*_SIDES, *_PARTS, *_GAIN_WORDS, *_FILLERS, *units}
    if subcarriers:
        known |= _SUBCARRIERS
    is_gain = (
        all(word in known or word.isdecimal() for word in words)
        and max(map(len, (sides, parts, units, subcarriers, antennas))) <= 1
        and agrees
        and bool(sides or measured or _GAIN_WORDS.intersection(words))
        # "Antenna gain (dB)" describes the hardware, so "antenna" needs a number.
        and bool(antennas or not {"ant", "antenna"}.intersection(words))
    )
    return Sense(
        side=sides[0] if len(sides) == 1 else "",
        part=part if part in ("re", "im") and agrees else measured,
        unit=unit,
        antenna=antennas[0] if antennas else None,
        subcarrier=subcarriers[0] if subcarriers else None,
        is_gain=is_gain,
        is_strength=bool(_STRENGTHS.intersection(words)),
        is_loss=bool(_LOSSES.intersection(words)),
        is_other=len(sides) > 1 or bool(_OTHER_QUANTITIES.intersection(words)),
    )
