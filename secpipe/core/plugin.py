"""What the six kinds of plugin share, and how each declares what it can do."""

import sys
from collections.abc import Callable
from enum import Flag, auto
from functools import singledispatch
from typing import Any, ClassVar, NamedTuple, TypeVar

from secpipe.core.law_checks import checked
from secpipe.core.parameters import Input
from secpipe.support.tracebacks import plugin_sources


class Trait(Flag):
    """Facts that a class lists under `traits`. None is inherited, since a subclass may change anything."""

    TESTED = auto()
    """secpipe's own tests hold it to its contract, so a run does not check it again."""
    ACCURATE_TAILS = auto()
    """Its laws keep their relative accuracy, however small their values are."""
    READS_OWN_PARAMETERS = auto()
    """A channel whose draws depend on its own parameters alone."""
    DRAWS_POWERS = auto()
    """A channel whose `draw_powers` gives powers without the cost of a phase."""
    KEEPS_ARGUMENTS = auto()
    """A metric that never writes into its arguments, so they need not be copied."""
    ONE_FAILURE_MODE = auto()
    """Each of its rare events has one cause, so importance sampling seeks no other."""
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


TESTED_LAWS = Trait.TESTED | Trait.ACCURATE_TAILS
TESTED_CHANNEL = TESTED_LAWS | Trait.READS_OWN_PARAMETERS


class LawRange(NamedTuple):
    high: float
    is_required: bool


Function = TypeVar("Function", bound=Callable[..., Any])


def law(high: float = 1.0, *, required: bool = False) -> Callable[[Function], Function]:
    """Marks a contract's method whose values lie from 0 to `high`. Formulas need the `required` ones."""

    def mark(method: Function) -> Function:
        vars(method)["law"] = LawRange(high, required)
        return method

    return mark


class Plugin:
    """The base of every plugin. `secpipe list` shows the first line of its docstring."""

    kind: ClassVar[str]
    name: ClassVar[str]
    title: ClassVar[str]
    """Its name in a legend or a table, where `name` with a capital letter will not do."""
    aliases: ClassVar[tuple[str, ...]] = ()
    parameters: ClassVar[tuple[Input, ...]] = ()
    thread_safe: ClassVar[bool] = False
    """Whether a simulation may call it from several threads at once."""
    traits: ClassVar[Trait]


# What secpipe asks of any plugin is a function, so that a user's class has only its contract's members.


def summary_of(plugin: Plugin) -> str:
    return (type(plugin).__doc__ or "").strip().split("\n")[0]


@singledispatch
def shown_name(plugin: Plugin) -> str:
    """The plugin's kind and name, for messages. A link that a scenario brings may have no name."""
    return f"{plugin.kind} {getattr(plugin, 'name', type(plugin).__name__)}"


@singledispatch
def own_inputs(plugin: Plugin) -> tuple[Input, ...]:
    """The parameters that a call gains by choosing this plugin."""
    return tuple(plugin.parameters)


@singledispatch
def has_laws(plugin: Plugin) -> bool:
    """False if the plugin can only draw."""
    return all(overrides(plugin, name) for name, each in _laws(plugin).items() if each.is_required)


def deciding_names(plugin: Plugin) -> list[str]:
    """The parameters that a message lists, to say at which point a law went wrong."""
    return [*(declared.name for declared in own_inputs(plugin)), "snr_bob_db", "snr_eve_db", "alpha"]


def declares(plugin: object, trait: Trait) -> bool:
    # A user's class may have an attribute of this name for its own ends.
    traits = vars(type(plugin)).get("traits")
    return isinstance(traits, Trait) and trait in traits


def _contract(plugin: Plugin) -> type:
    """The base class of its kind."""
    return next(base for base in reversed(type(plugin).__mro__) if "kind" in vars(base))


def _laws(plugin: Plugin) -> dict[str, LawRange]:
    return {name: each.law for name, each in vars(_contract(plugin)).items() if hasattr(each, "law")}


def overrides(plugin: Plugin, method: str) -> bool:
    """Whether `plugin` has its own method in place of its contract's fallback."""
    return getattr(type(plugin), method) is not getattr(_contract(plugin), method)


AnyPlugin = TypeVar("AnyPlugin", bound=Plugin)


def with_checked_laws(plugin: AnyPlugin) -> AnyPlugin:
    """`plugin`, with the range of each of its own laws checked at every call."""
    if declares(plugin, Trait.TESTED):
        return plugin
    plugin_sources.add(getattr(sys.modules.get(type(plugin).__module__), "__file__", None) or "")
    for name, (high, _) in _laws(plugin).items():
        contract, method = getattr(_contract(plugin), name), getattr(plugin, name)
        if getattr(method, "__func__", None) is not contract and not hasattr(method, "is_checked"):
            wrapped = checked(method, shown_name(plugin), deciding_names(plugin), contract, high)
            vars(wrapped)["is_checked"] = True
            vars(plugin)[name] = wrapped
    return plugin
