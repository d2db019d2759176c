"""Points that a stage computes together."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from secpipe.core.plugin import Plugin
from secpipe.core.setting import Setting


@dataclass(frozen=True)
class Group:
    """Points that share their plugins and options, and differ only in numbers."""

    setting: Setting
    plugins: Mapping[str, Plugin] = field(default_factory=dict)

    @property
    def is_learned(self) -> bool:
        """Whether its results are learned from samples, and so are noisy."""
        return False

    def on(self, setting: Setting) -> Self:
        """The same plugins at other points."""
        return replace(self, setting=setting)

    def for_searching(self) -> Self:
        """The group on samples of its own, so that choosing among its results does not bias the last one."""
        return self
