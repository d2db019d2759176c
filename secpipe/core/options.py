"""The inputs of a call that are not numbers and name no plugin."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self


@dataclass(frozen=True)
class Options:
    """Each text is the key of that name, and is empty unless it applies."""

    sampling: str = ""
    """How blocks are simulated: "plain" or "importance". Empty if none are."""
    design_for: str = ""
    trace: str = ""
    eve_trace: str = ""
    trace_fit: str = ""
    layout: tuple[tuple[str, str], ...] = ()
    """The other keys that say how to read the trace."""
    skips_formulas: bool = False
    """Whether only simulated values are wanted, as by a search for one."""
    stops_when_precise: bool = False
    """Whether `precision` is secpipe's, and not a user's parameter."""

    def with_keys(self, texts: Mapping[str, str]) -> Self:
        own: dict[str, Any] = {each.name: texts[each.name] for each in fields(self) if each.name in texts}
        return replace(
            self, **own, layout=tuple((key, text) for key, text in texts.items() if key not in own)
        )

    @property
    def is_plain_fit(self) -> bool:
        return self.trace_fit == "plain"

    @property
    def uses_importance(self) -> bool:
        return self.sampling == "importance"


NO_OPTIONS = Options()
