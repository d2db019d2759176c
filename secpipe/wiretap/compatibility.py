"""Which plugins go together."""

from collections.abc import Mapping
from typing import cast

from secpipe.core.plugin import Plugin, Trait, declares, has_laws, shown_name
from secpipe.core.registry import available
from secpipe.support.errors import InputError
from secpipe.wiretap.links.base import Link
from secpipe.wiretap.links.single_antenna import PAPER_LINK
from secpipe.wiretap.scenarios.base import Scenario, brought_link, clue_of
from secpipe.wiretap.schemes.base import Scheme


def link_among(plugins: Mapping[str, Plugin]) -> Link:
    scenario = cast(Scenario | None, plugins.get("scenario"))
    return (scenario and brought_link(scenario)) or cast(Link, plugins.get("link", PAPER_LINK))


def serves_any_link(plugin: Plugin) -> bool:
    # A subclass may change anything, so `any_link` is not inherited.
    return bool(vars(type(plugin)).get("any_link"))


def misses_link(plugin: Plugin, link: Link) -> str:
    """The refusal for a scheme or stage that may take `link` for the paper's; empty if it cannot."""
    if declares(link, Trait.PAPER_LINK) or serves_any_link(plugin):
        return ""
    return (
        f"the {plugin.kind} {plugin.name} was written for single_antenna, and cannot serve the "
        f"{shown_name(link)}: setting.bob describes one antenna. "
        "Once it uses the laws of setting.link, give it `any_link = True`."
    )


def check_served(plugin: Plugin, scenario: Scenario, reason: str | None) -> None:
    if reason:
        problem = f"{plugin.name} cannot serve the scenario {scenario.name}: {reason}."
        raise InputError(f"{problem} Choose another {plugin.kind} or scenario.", plugin.kind)


def check_pairs(plugins: Mapping[str, Plugin]) -> None:
    if "scenario" not in plugins:
        return
    scenario, link = cast(Scenario, plugins["scenario"]), link_among(plugins)
    if isinstance(named := getattr(scenario, "link", None), str) and named in [
        e.plugin.name for e in available("link")
    ]:
        raise InputError(
            f'its `link` must be a class. To use "{named}", remove it and give link={named}.',
            shown_name(scenario),
        )
    if brought_link(scenario):
        if "link" in plugins:
            raise InputError(
                f"the scenario {scenario.name} brings its own link, so {plugins['link'].name} cannot go "
                "with it. Remove `link`, or use an experiment for each.",
                "link",
            )
    elif clue_of(scenario).from_bob and has_laws(scenario) and not link.has_paper_estimate:
        raise InputError(
            f"{link.name} cannot go with the scenario {scenario.name}, whose law is for an estimate of one "
            "antenna. Choose another link or scenario.",
            "link",
        )
    if scheme := cast(Scheme | None, plugins.get("scheme")):
        check_served(scheme, scenario, scheme.refusal(scenario))
        if reason := misses_link(scheme, link):
            raise InputError(reason, "scheme")
