"""The subcommands and their options. Each imports its work only when called, so that help is quick."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from secpipe._version import __version__
from secpipe.core import plugin_files, registry
from secpipe.support.errors import InputError
from secpipe.support.notices import warn

Out = Annotated[Path, typer.Option(help="The folder for data/ and reports/.", metavar="DIR")]
PluginFiles = Annotated[
    list[Path] | None, typer.Option("--plugin", help="A plugin file to run first.", metavar="FILE")
]


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"
    latex = "latex"


def split_snakemake_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """secpipe's own arguments, with hyphens allowed in a stage's name, and those after `run ... --`."""
    listed = list(arguments)
    if listed and not listed[0].startswith("-"):
        listed[0] = registry.canonical(listed[0])
    end = listed.index("--") if listed[:1] == ["run"] and "--" in listed else len(listed)
    return listed[:end], listed[end + 1 :]


def run(
    context: typer.Context,
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[STUDY] [KEY=VALUE ...] [-- SNAKEMAKE_ARGS]",
            help="A shipped study (default: paper) or a YAML file, then overrides such as executor=slurm.",
        ),
    ] = None,
    out: Out = Path(),
    cores: Annotated[
        int | None, typer.Option(min=1, help="Jobs at once on this machine. Default: all cores.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the work and its size, and do none.")
    ] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if a claim fails.")] = False,
) -> None:
    """Build a study's results, figures and report."""
    from secpipe.pipeline.local.processes import standing_by

    with nullcontext() if dry_run else standing_by() as ready:
        from secpipe.cli.studies import run_study

        raise typer.Exit(run_study(arguments or [], out, cores, dry_run, strict, context.obj, ready))


def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write a short study to start from, as DIR/study.yaml."""
    from secpipe.cli.studies import write_starter

    write_starter(folder)


def clean(
    out: Out = Path(),
    everything: Annotated[bool, typer.Option("--all", help="Delete every shard. Results stay.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say how much would go.")] = False,
) -> None:
    """Delete the shards that no study's latest run needs."""
    from secpipe.cli.studies import clean_shards

    clean_shards(out, everything, dry_run)


def export(
    result: Annotated[Path, typer.Argument(metavar="RESULT.nc")],
    target: Annotated[Path, typer.Argument(metavar="OUT.csv|OUT.mat")],
) -> None:
    """Write a result as tidy CSV, or for MATLAB."""
    from secpipe.cli.stages import showing_progress
    from secpipe.results.export import export

    with showing_progress("export"):
        export(result, target)


def trace(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    assignments: Annotated[
        list[str] | None,
        typer.Argument(metavar="[KEY=VALUE ...]", help="How to read it, such as trace_bob=rssi_1."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Where the plot goes. Default: FILE's name with .png added, in this folder."),
    ] = None,
) -> None:
    """Say what a measured trace holds, and what is doubtful in it."""
    from secpipe.cli.traces import show_trace

    show_trace(file, assignments or [], plot)


def check(
    stage: Annotated[str, typer.Argument(metavar="STAGE")],
    assignments: Annotated[
        list[str] | None, typer.Argument(metavar="[KEY=VALUE ...]", help="Its parameters, and within=0.05.")
    ] = None,
    plugin: PluginFiles = None,
) -> None:
    """Simulate until a stage's formulas are confirmed or refuted. Exit with 0 only if they agree."""
    from secpipe.cli.stages import check_stage

    raise typer.Exit(check_stage(stage, assignments or []))


def list_plugins(plugin: PluginFiles = None) -> None:
    """Show the plugins with their parameters, and the shipped studies."""
    from secpipe.cli.listing import print_listing

    try:
        _load(plugin or [])
    except registry.NameTaken as clash:
        warn(str(clash))
    print_listing()


def _load(files: Sequence[Path]) -> None:
    if files:
        plugin_files.load(plugin_files.read(file.resolve() for file in files))


def _add_stage(commands: typer.Typer, name: str, text: str) -> None:
    @commands.command(name, help=text, rich_help_panel="Stages")
    def stage(
        assignments: Annotated[list[str] | None, typer.Argument(metavar="KEY=VALUE ...")] = None,
        output: Annotated[Format, typer.Option("--format", case_sensitive=False)] = Format.table,
        variables: Annotated[str, typer.Option(help="Print only these, such as throughput,p_so.")] = "",
        plugin: PluginFiles = None,
    ) -> None:
        from secpipe.cli.stages import call_stage

        call_stage(name, assignments or [], output.value, variables.replace(",", " ").split())


def _version(wanted: bool) -> None:
    if wanted:
        print(f"secpipe {__version__}")
        raise typer.Exit


def _plugin_files(arguments: Sequence[str]) -> list[Path]:
    words = [word for each in arguments for word in (each.split("=", 1) if each[:2] == "--" else [each])]
    return [Path(value) for option, value in itertools.pairwise(words) if option == "--plugin"]


def app(arguments: Sequence[str]) -> typer.Typer:
    commands = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @commands.callback()
    def secpipe(
        version: Annotated[
            bool, typer.Option("--version", callback=_version, help="Show the version.")
        ] = False,
    ) -> None:
        """Simulate a model of a wiretap channel, check its formulas, optimise it, and draw it for a paper."""

    own: dict[str, Callable[..., None]] = {
        "run": run,
        "init": init,
        "list": list_plugins,
        "export": export,
        "clean": clean,
    }
    first = arguments[0] if arguments else ""
    if first not in own and first != "--version":
        # Before the options are parsed, since a file's stage is a subcommand, with its own help.
        _load(_plugin_files(arguments))
    # A user's stage takes precedence over these subcommands, which came after the first release.
    for name, later in (("check", check), ("trace", trace)):
        if first != name or all(entry.plugin.name != first for entry in registry.available("stage")):
            own[name] = later
    for name, command in own.items():
        commands.command(name)(command)
    if first not in own and first != "--version":
        from secpipe.cli.listing import stage_help

        texts = stage_help()
        if first and not first.startswith("-") and first not in texts:
            advice = " If it is a model in a file, name that file with --plugin FILE."
            raise InputError.unknown("command or stage", first, [*own, *texts]).advising(advice)
        for name, text in texts.items():
            if name not in own:
                _add_stage(commands, name, text)
    return commands
