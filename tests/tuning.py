"""A pytest plugin that keeps the test process quick. It must load before anything imports NumPy."""

import gc
import os
from importlib import import_module
from unittest import mock

# OpenBLAS reads this as it loads. Its threads spin while they wait for each other, which doubles the time
# of some tests when the cores are busy. The variable is taken back, so that a run still has to set it.
with mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
    for module in ("numpy", "scipy.linalg"):
        import_module(module)

# Imports and Hydra make many objects and little garbage, and the default of 700 collects far too often.
gc.set_threshold(20_000)


def pytest_collection_finish():
    # Modules and collected tests last to the end, so no collection need look through them again.
    gc.collect()
    gc.freeze()
