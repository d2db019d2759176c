"""YAML as people write it.

YAML 1.1 reads 1:10 as 70, 010 as 8, `no` as false and 1e-3 as text. Here a scalar is a number only if it
plainly is one, and anything else stays text for `engine.inputs.values` to read.
"""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from secpipe.support.errors import InputError
from secpipe.support.text import decode

MAX_BYTES = 2**20
_PROSE_KEYS = ("title", "description", "caption", "xlabel", "ylabel", "zlabel", "text", "note")

_TOO_LARGE = "a study may take 1 MiB at most, with its aliases expanded. Write long axes as ranges."
_MAX_DEPTH = 32
_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)
_FLOAT = re.compile(r"-?(\d+\.\d*|\.\d+|\d+(?=e))(e[+-]?\d{1,2})?", re.ASCII | re.IGNORECASE)
_LAYOUT_SPACES = re.compile("(?:^|(?<=[:,-]))[ \xa0]+|[ \xa0]+(?=#|$)", re.MULTILINE)
_HINTS = {
    "\\t": "Indent with spaces, not tabs.",
    "mapping values are not allowed": "Quote text that holds a colon, and check the indentation.",
}
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


def is_prose(path: Sequence[str]) -> bool:
    """Whether the value at these keys is a user's own words. A parameter may be called `label` too."""
    section, parent, key = path[0] if path else "", *["", "", *path][-2:]
    is_label = (
        section in ("figures", "claims")
        and key in ("label", "credit")
        and parent not in ("select", "options")
    )
    return (
        key in _PROSE_KEYS or is_label or (section, parent) in (("tables", "headings"), ("figures", "names"))
    )


def where(node: yaml.Node, path: tuple[str, ...], problem: str) -> InputError:
    return InputError(f"{problem} (line {node.start_mark.line + 1})", ".".join(path))


def _scalar(node: yaml.ScalarNode, path: tuple[str, ...]) -> object:
    text: str = node.value
    if node.style or (text and is_prose(path)):
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) and math.isfinite(float(text)) else text


def _joined_by_comma(first: yaml.Node, second: yaml.Node) -> bool:
    """Whether two items were typed as digit, comma, digit."""
    return (
        isinstance(first, yaml.ScalarNode)
        and isinstance(second, yaml.ScalarNode)
        and not (first.style or second.style)
        and first.end_mark.index + 1 == second.start_mark.index
        and first.value[-1:].isdigit()
        and second.value[:1].isdigit()
    )


def _decimal_commas(node: yaml.Node) -> Iterator[tuple[yaml.Node, yaml.Node]]:
    """Neighbours that YAML split at what was probably a decimal comma. [1,5,10] is a plain list."""
    if isinstance(node, yaml.MappingNode):
        yield from ((a, b) for (_, a), (b, _) in pairwise(node.value) if _joined_by_comma(a, b))
        return
    pairs = list(pairwise(node.value))
    tight = [_joined_by_comma(*pair) for pair in pairs]
    texts = [item.value for item in node.value if isinstance(item, yaml.ScalarNode)]
    spaced = any(first.end_mark.index + 1 < second.start_mark.index for first, second in pairs)
    in_twos = spaced and not any(map(all, pairwise(tight))) and not any("." in text for text in texts)
    mixed = in_twos or any(re.search(r"\d[ ;]+\d|:", text) for text in texts)
    for pair, is_tight in zip(pairs, tight, strict=True):
        if is_tight and (mixed or re.match(r"0\d", pair[1].value)):
            yield pair


class _Reader:
    def __init__(self) -> None:
        self._budget = MAX_BYTES

    def read(self, node: yaml.Node, path: tuple[str, ...], depth: int = 0) -> Any:
        self._budget -= 1 + (len(node.value) if isinstance(node, yaml.ScalarNode) else 0)
        if self._budget < 0:
            raise InputError(_TOO_LARGE)
        if depth > _MAX_DEPTH:
            raise where(node, path[:3], "this is nested too deeply, or contains itself.")
        if not re.fullmatch(r"tag:yaml.org,2002:(str|seq|map|int|float)", node.tag):
            raise where(node, path, f"the tag {node.tag} is not allowed. Remove it, or quote the text.")
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node, path)
        for first, second in _decimal_commas(node):
            whole, part = first.value, second.value
            entries = node.value if isinstance(node, yaml.MappingNode) else []
            owner = [key.value for key, value in entries if value is first]
            problem = (
                f'"{whole},{part}" is ambiguous. For a decimal, write a point ({whole}.{part}); '
                "in a list, add a space."
            )
            raise where(first, (*path, *owner), problem)
        if isinstance(node, yaml.SequenceNode):
            return [self.read(item, path, depth + 1) for item in node.value]
        return self._mapping(node, path, depth)

    def _mapping(self, node: yaml.Node, path: tuple[str, ...], depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise where(key, path, "a key must be a name.")
            self._budget -= len(key.value)
            if key.value in own:
                raise where(key, (*path, key.value), "this key is repeated. Keep one.")
            own[key.value] = self.read(value, (*path, key.value), depth + 1)
        merged = own.pop("<<", [])
        inherited: dict[str, Any] = {}
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, dict):
                raise where(node, path, "<< takes a mapping, or a list of them.")
            inherited |= {key: value for key, value in source.items() if key not in inherited}
        return inherited | own


def parse(text: str, path: tuple[str, ...] = ()) -> Any:
    """The data in `text`, which stands at `path` in a study."""
    # Text copied from a web page brings no-break spaces, which YAML does not take for layout.
    text = _LAYOUT_SPACES.sub(lambda found: " " * len(found[0]), text)
    try:
        node = yaml.compose(text, Loader=yaml.BaseLoader)
    except RecursionError:
        raise InputError("this is nested too deeply.", ".".join(path)) from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).split("\n")[0]
        hint = next(
            (hint for sign, hint in _HINTS.items() if sign in cause),
            "Check the indentation, brackets and quotes.",
        )
        place = f"line {mark.line + 1}: " if mark else ""
        raise InputError(f"{place}this is not valid YAML: {cause}. {hint}", ".".join(path)) from None
    return None if node is None else _Reader().read(node, path)


def parse_argument(key: str, text: str) -> Any:
    """The value of KEY=VALUE on a command line, where only lists, mappings and quotes are YAML."""
    path, text = tuple(key.split(".")), text.strip()
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    if quoted or (text[:1] in ("[", "{") and not text.lower().endswith("db") and not is_prose(path)):
        return parse(text, path)
    return _scalar(yaml.ScalarNode("", text), path)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(_TOO_LARGE)
    return decode(content)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def dump(data: object) -> str:
    return yaml.dump(
        data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )
