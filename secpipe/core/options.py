"""The inputs of a call that are not numbers and name no plugin."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from secpipe.traces.recording import Layout

_LAYOUT_KEYS = {f"trace_{each.name}": each.name for each in fields(Layout)} | {"eve_trace_form": "eve_form"}


@dataclass(frozen=True)
class Options:
    """Each text is the key of that name, and is empty unless it applies."""

    sampling: str = ""
    """How blocks are simulated: "plain" or "importance". Empty if none are."""
    design_for: str = ""
    trace: str = ""
    eve_trace: str = ""
    trace_fit: str = ""
    layout: Layout = field(default_factory=Layout)
    skips_formulas: bool = False
    """Whether only simulated values are wanted, as by a search for one."""
    stops_when_precise: bool = False
    """Whether `precision` is secpipe's, and not a user's parameter."""

    @classmethod
    def from_keys(cls, texts: Mapping[str, str]) -> Self:
        own: dict[str, Any] = {each.name: texts[each.name] for each in fields(cls) if each.name in texts}
        layout = {name: texts[key] for key, name in _LAYOUT_KEYS.items() if key in texts}
        return cls(**own, layout=Layout(**layout))

    @property
    def is_plain_fit(self) -> bool:
        return self.trace_fit == "plain"

    @property
    def uses_importance(self) -> bool:
        return self.sampling == "importance"


NO_OPTIONS = Options()
