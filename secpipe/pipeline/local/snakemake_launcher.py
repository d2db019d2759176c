"""`python -m snakemake`, but it imports first and is told its arguments after, on standard input.

So its imports overlap with the planning of the run.
"""

import gc
import json
import os
import runpy
import sys
from contextlib import suppress
from importlib import import_module

if __name__ == "__main__":
    gc.disable()
    for module in ("snakemake.cli", "snakemake.api", "snakemake.workflow"):
        with suppress(ImportError):
            import_module(module)
    gc.freeze()
    gc.enable()
    if order := sys.stdin.readline():
        sys.argv[1:], folder, environment, log = json.loads(order)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.chdir(folder)
        os.environ |= environment
        with open(log, "ab") as file:  # noqa: PTH123
            for number in (1, 2):
                os.dup2(file.fileno(), number)
        runpy.run_module("snakemake", run_name="__main__", alter_sys=True)
