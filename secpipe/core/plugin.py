"""What the six kinds of plugin share, and how each declares what it can do."""

import sys
from collections.abc import Callable
from enum import Flag, auto
from typing import Any, ClassVar, NamedTuple, TypeVar

from secpipe.core.law_checks import checked
from secpipe.core.parameters import Input
from secpipe.support.tracebacks import plugin_files


class Trait(Flag):
    """A class lists its own under `traits`. A subclass may change anything, so none is inherited."""

    VERIFIED = auto()
    """Tests hold its laws to its draws and to full relative accuracy, so a run need not check them."""
    ONE_FAILURE_MODE = auto()
    """A link or scenario whose rare events each have one cause, so importance sampling seeks no other."""
    ANY_FADING = auto()
    """A link or scenario whose `branches` give its laws under any fading, at alpha = inf."""
    MIXES_GAINS = auto()
    """A link that adds up independent gains to get a correlated one, unless its parameter is 0 or 1."""
    PAPER_LINK = auto()
    """The link that `setting.bob` describes, for which the schemes have closed forms."""
    ERROR_AS_NOISE = auto()
    """A link whose blocks fail as the paper's do, given the estimate, and so have the same best rates."""
    RICIAN_BLOCKS = auto()
    """A link whose SNR is Rician, given the estimate, with the two parts that its `rician_parts` gives."""

    RAYLEIGH = auto()
    """A channel of complex normal gains. The laws of links and scenarios are written for it."""
    RICIAN = auto()
    """The same plus a line of sight, `k_factor` times as strong."""
    KNOWN_SUMS = auto()
    """A channel whose `sum_tails` gives the law of a sum of independent powers."""
    MEASURED = auto()
    """A channel that replays the trace which the options name."""

    GIVEN_RATES = auto()
    """This and the next three say how a scheme sets its rates, and so how samples can learn it."""
    CONSTANT_RATES = auto()
    QUANTISED_RATES = auto()
    ADAPTIVE_RATES = auto()


class Law(NamedTuple):
    high: float
    is_required: bool


Function = TypeVar("Function", bound=Callable[..., Any])


def law(high: float = 1.0, *, required: bool = False) -> Callable[[Function], Function]:
    """Marks a contract's method whose values lie from 0 to `high`. Formulas need the `required` ones."""

    def mark(method: Function) -> Function:
        vars(method)["law"] = Law(high, required)
        return method

    return mark


class Plugin:
    """The first line of a plugin's docstring describes it."""

    kind: ClassVar[str]
    name: ClassVar[str]
    title: ClassVar[str]
    """Its name in a legend or a table, where `name` with a capital letter will not do."""
    aliases: ClassVar[tuple[str, ...]] = ()
    parameters: ClassVar[tuple[Input, ...]] = ()
    traits: ClassVar[Trait]

    @property
    def summary(self) -> str:
        return (type(self).__doc__ or "").strip().split("\n")[0]

    def own_inputs(self) -> tuple[Input, ...]:
        """The parameters that choosing this plugin brings."""
        return tuple(self.parameters)

    def has_laws(self) -> bool:
        """False if it can only draw."""
        return all(overrides(self, name) for name, each in _laws(self).items() if each.is_required)

    def shown_name(self) -> str:
        """Its kind and name, for messages. A link that a scenario brings needs no name."""
        return f"{self.kind} {getattr(self, 'name', type(self).__name__)}"

    def deciding_names(self) -> list[str]:
        """The parameters that a message lists to say at which point a law went wrong."""
        return [*(declared.name for declared in self.own_inputs()), "snr_bob_db", "snr_eve_db", "alpha"]


def declares(plugin: object, trait: Trait) -> bool:
    # A user's class may have an attribute of this name for its own ends.
    traits = vars(type(plugin)).get("traits")
    return isinstance(traits, Trait) and trait in traits


def _contract(plugin: Plugin) -> type:
    """The base class of its kind."""
    return next(base for base in reversed(type(plugin).__mro__) if "kind" in vars(base))


def _laws(plugin: Plugin) -> dict[str, Law]:
    return {name: each.law for name, each in vars(_contract(plugin)).items() if hasattr(each, "law")}


def overrides(plugin: Plugin, method: str) -> bool:
    """Whether `plugin` has its own method in place of its contract's fallback."""
    return getattr(type(plugin), method) is not getattr(_contract(plugin), method)


AnyPlugin = TypeVar("AnyPlugin", bound=Plugin)


def with_checked_laws(plugin: AnyPlugin) -> AnyPlugin:
    """`plugin`, with the range of each of its own laws checked at every call."""
    if declares(plugin, Trait.VERIFIED):
        return plugin
    plugin_files.add(getattr(sys.modules.get(type(plugin).__module__), "__file__", None) or "")
    for name, (high, _) in _laws(plugin).items():
        contract, method = getattr(_contract(plugin), name), getattr(plugin, name)
        if getattr(method, "__func__", None) is not contract and not hasattr(method, "is_checked"):
            wrapped = checked(method, plugin.shown_name(), plugin.deciding_names(), contract, high)
            vars(wrapped)["is_checked"] = True
            vars(plugin)[name] = wrapped
    return plugin
