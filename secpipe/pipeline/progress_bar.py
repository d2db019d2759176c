"""Progress for people: a bar with the time left on a terminal or in a notebook, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from secpipe.support import notebook
from secpipe.support.progress import TimeLeft, Update

_QUIET_SECONDS = 2.0
_LINE_EVERY = 10.0
WAITING = ", waiting: "
"""In a remark, this leads the reason for a wait. A log shows each new reason at once."""

Display = Callable[[str], AbstractContextManager[Update]]
"""Takes a title, as `progress_display` does."""


@contextmanager
def progress_display(title: str) -> Iterator[Update]:
    """Yields a function that takes the fraction done and a remark. Short work shows nothing."""
    if notebook.is_in_kernel():
        with notebook.progress_bar(title) as update:
            yield update
        return

    started, time_left = time.monotonic(), TimeLeft().at

    if not sys.stderr.isatty():
        next_line, told = started + _QUIET_SECONDS, {""}

        def print_line(fraction: float, remark: str) -> None:
            nonlocal next_line
            if (reason := remark.partition(WAITING)[2]) not in told or time.monotonic() >= next_line:
                told.add(reason)
                next_line = time.monotonic() + _LINE_EVERY
                parts = filter(None, (f"{fraction:.0%}", remark, time_left(fraction)))
                print(f"{title}: {', '.join(parts)}", file=sys.stderr, flush=True)

        yield print_line
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    texts = [TextColumn(f"{{task.fields[{name}]}}", markup=False) for name in ("title", "remark", "left")]
    columns = texts[0], BarColumn(), TaskProgressColumn(), *texts[1:]
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1, visible=False, title=title, remark="", left="")

        def move_bar(fraction: float, remark: str) -> None:
            visible = time.monotonic() - started > _QUIET_SECONDS / 2
            bar.update(task, completed=fraction, visible=visible, remark=remark, left=time_left(fraction))

        yield move_bar
