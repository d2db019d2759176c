"""The progress bar inside Jupyter. It is plain HTML, which needs no widgets."""

import html
import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from datetime import timedelta

from secpipe.support import progress

_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.25

_has_bar = ContextVar("has_bar", default=False)


def is_in_kernel() -> bool:
    # A kernel has imported IPython already. A process forked from one cannot send to its notebook.
    ipython = sys.modules.get("IPython")
    shell = getattr(ipython, "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") and multiprocessing.parent_process() is None


class _Bar:
    """Drawn by a thread of its own, since work such as a search may report nothing for minutes."""

    def __init__(self, title: str) -> None:
        self._title, self._started = title, time.monotonic()
        self._time_left = progress.TimeLeft()
        self._fraction, self._remark = 0.0, ""
        self.finished = threading.Event()

    def update(self, fraction: float, remark: str = "") -> None:
        self._fraction, self._remark = fraction, remark

    def _picture(self) -> dict[str, str]:
        fraction, elapsed = self._fraction, timedelta(seconds=round(time.monotonic() - self._started))
        parts = f"{fraction:.0%}", self._remark, f"{elapsed} so far", self._time_left.at(fraction)
        words = ", ".join(filter(None, parts))
        # Without a value, a browser shows a bar that only says "busy".
        bar = f'<progress value="{fraction:.3f}"></progress>' if fraction else "<progress></progress>"
        return {
            "text/plain": f"{self._title}: {words}",
            "text/html": f"{html.escape(self._title)} {bar} {html.escape(words)}",
        }

    def show_until_finished(self) -> None:
        if self.finished.wait(_QUIET_SECONDS):
            return
        shown = sys.modules["IPython.display"].display(self._picture(), raw=True, display_id=True)
        while not self.finished.wait(_REDRAW_SECONDS):
            shown.update(self._picture(), raw=True)
        # An output cannot be removed without the cell's others, so it is emptied.
        shown.update({"text/plain": "", "text/html": ""}, raw=True)


@contextmanager
def progress_bar(title: str) -> Iterator[progress.Update]:
    """For a kernel only. Short work shows nothing."""
    bar = _Bar(title)
    # The context tells the kernel which cell the output belongs to.
    drawing = threading.Thread(target=copy_context().run, args=(bar.show_until_finished,), daemon=True)
    token = _has_bar.set(True)
    try:
        drawing.start()
        yield bar.update
    finally:
        bar.finished.set()
        _has_bar.reset(token)
        if drawing.is_alive():
            drawing.join()


@contextmanager
def showing_progress(title: str) -> Iterator[None]:
    """In a kernel, shows what the work inside reports. Elsewhere it does nothing."""
    if not is_in_kernel():
        yield
    elif _has_bar.get():
        # A stage that another one calls cannot know how much of the whole it is.
        with progress.listening(None):
            yield
    else:
        with progress_bar(str(title)) as update, progress.listening(lambda fraction: update(fraction, "")):
            yield
