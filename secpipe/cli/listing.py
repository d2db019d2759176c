"""`secpipe list`, and the help of each stage."""

from collections import Counter
from collections.abc import Iterator

from secpipe.core import registry
from secpipe.core.parameters import Input
from secpipe.core.plugin import Plugin, own_inputs, summary_of
from secpipe.engine.adapter import AnyStage, possible_inputs
from secpipe.results.folders import CONF, shipped
from secpipe.support.notices import warn
from secpipe.wiretap.quantities import SHARED


def _describe(declared: Input) -> str:
    unit = "" if declared.unit == "1" else f", in {declared.unit}"
    default = "" if declared.default is None else f"; default {declared.default}"
    return f"{declared.description}{unit}: {declared.domain}{default}"


def _details(plugin: Plugin) -> Iterator[str]:
    shared = [
        item.name for item in possible_inputs(plugin) if item not in (*plugin.parameters, *own_inputs(plugin))
    ]
    if shared and isinstance(plugin, AnyStage):
        yield f"takes: {', '.join(shared)}"
    for declared in own_inputs(plugin):
        yield f"{declared.name}: {_describe(declared)}"
    if isinstance(plugin, AnyStage):
        yield f"gives: {', '.join(variable.name for variable in getattr(plugin, 'outputs', ()))}"


def stage_help() -> dict[str, str]:
    closing = "`secpipe list` shows the shared parameters, and those of each plugin."
    return {
        entry.plugin.name: "\n\n".join([summary_of(entry.plugin), *_details(entry.plugin), closing])
        for entry in registry.available("stage")
    }


def print_listing() -> None:
    from secpipe.study import yaml_text

    for kind in registry.KINDS:
        print(f"{kind.title()}s")
        entries = registry.available(kind)
        for name, count in Counter(entry.plugin.name for entry in entries).items():
            if count > 1:
                warn(f'{count} {kind} plugins are named "{name}", so none of them can be used. Rename one')
        for entry in entries:
            plugin = entry.plugin
            origin = "" if registry.is_ours(plugin) else f" [{entry.origin}]"
            print(f"  {plugin.name:<18} {summary_of(plugin)}{origin}")
            for line in _details(plugin):
                print(f"  {'':<20} {line}")
        print()
    print("Shared parameters")
    for declared in SHARED.values():
        print(f"  {declared.name:<18} {_describe(declared)}")
    print("\nShipped studies")
    for name in shipped("study"):
        study = yaml_text.parse(yaml_text.read_text(CONF / "study" / f"{name}.yaml"))
        print(f"  {name:<18} {study.get('title', '')}")
