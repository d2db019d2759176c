"""Matplotlib's settings are global, and each thread's figure has its own style all the same."""

import io
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import xarray as xr

import secpipe

STYLES = (None, "dark_background", "ggplot")


def pictures(style):
    result = xr.Dataset({"rate": ("gain", [1.0, 4, 9])}, {"gain": [1, 2, 3]})
    figure = secpipe.plot(result, mplstyle=style, title=rf"$\alpha_{{{len(style or '')}}}$", math=True)
    figure.savefig(saved := io.BytesIO(), format="png", dpi=40)
    figure.canvas.draw()
    return saved.getvalue(), bytes(figure.canvas.buffer_rgba())


def test_threads_draw_what_one_would_and_leave_the_settings():
    with mpl.rc_context({"font.size": 17}):
        before = repr(mpl.rcParams.find_all("[.]"))
        with ThreadPoolExecutor(len(STYLES)) as pool:
            together = list(pool.map(pictures, STYLES))
        assert repr(mpl.rcParams.find_all("[.]")) == before
        assert together == list(map(pictures, STYLES))
