import io

import numpy as np
import pandas as pd
from helpers import POINT

import secpipe
from secpipe.report.figures.csv_table import write_table
from secpipe.report.figures.layers import view_of
from secpipe.report.figures.render import build_figure
from secpipe.study.schema import Figure


def test_a_sampled_design_is_named_and_its_intervals_are_drawn_and_tabled():
    sweep = POINT | {"scenario": 3, "scheme": "non_adaptive", "alpha": [1, 2, 5]}
    result = secpipe.simulate(**sweep, samples=1e4, blocks=2000)
    view = view_of(Figure(x="alpha", y="throughput"), {"only": result}).loaded()
    figure = build_figure(view)
    assert "samples, 95% interval" in "".join(text.get_text() for text in figure.legends[0].get_texts())
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (result.throughput_low.min(), result.throughput_high.max())
    write_table(view, file := io.StringIO())
    table = pd.read_csv(io.StringIO(file.getvalue()))
    for name in ("throughput_low", "throughput_high", "sim_throughput_low", "sim_throughput_high"):
        np.testing.assert_allclose(table[name], result[name])
