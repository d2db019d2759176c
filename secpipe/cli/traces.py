"""`secpipe trace`."""

from collections.abc import Sequence
from pathlib import Path

from secpipe.channels.trace import FILE, replay_of
from secpipe.cli.columns import print_aligned
from secpipe.cli.stages import read_assignments
from secpipe.core.setting import Options
from secpipe.engine.inputs.arguments import read_argument
from secpipe.report.figures.distribution import save_distribution
from secpipe.report.figures.render import METADATA
from secpipe.results.atomic import replacing
from secpipe.support.errors import InputError
from secpipe.support.notices import warn
from secpipe.traces.description import describe
from secpipe.traces.summary import summary
from secpipe.wiretap.trace_defaults import TRACE_INPUTS


def show_trace(file: Path, assignments: Sequence[str], plot: Path | None) -> None:
    given, texts = read_assignments(assignments), {}
    known = TRACE_INPUTS.keys() - {FILE.name}
    for name, value in {FILE.name: file, **given}.items():
        if name in given and name not in known:
            raise InputError.unknown("key", name, known, name)
        if (values := read_argument(TRACE_INPUTS[name], value).values).size > 1:
            raise InputError('give one value. For several antennas, write them as "a,b".', name)
        texts[name] = values.item()
    target = plot or Path(f"{file.name}.png")
    if (suffix := target.suffix.lower().lstrip(".")) not in METADATA:
        raise InputError(f"the name must end in one of: {', '.join(METADATA)}.", "--plot")
    trace = describe(replay_of(Options().with_keys(texts)))
    print(trace.name)
    print_aligned(list(summary(trace, {}).items()))
    for warning in trace.warnings:
        warn(warning)
    try:
        with replacing(target) as partial:
            save_distribution(trace.antennas, partial, suffix)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}.", "--plot") from None
    print(f"Each side's distribution against Rayleigh's: {target}")
