import sys

import numpy as np
import pytest
from helpers import SMALL_STUDY
from studies import without_snakemake

from secpipe.cli import main
from secpipe.core import plugin_files, registry


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    """What a test registers is gone when it ends."""
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.setattr("sys.path", list(sys.path))
    yield
    plugin_files.unload()


@pytest.fixture
def strict_floats():
    with np.errstate(all="raise"):
        yield


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder. Gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        returned = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert returned == status, printed.out + printed.err
        return printed

    return run


@pytest.fixture
def quick_cli(cli):
    """Like `cli`, but a run does its jobs in this process too. For tests that are not about Snakemake."""
    return without_snakemake()(cli)


@pytest.fixture
def study(tmp_path):
    path = tmp_path / "small.yaml"
    path.write_text(SMALL_STUDY)
    return path
