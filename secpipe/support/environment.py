"""Shields secpipe from environment variables that were set for a notebook or for other workflows."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

FIXED = {
    # HDF5's locks fail on some cluster file systems, and files that are never rewritten need none.
    "HDF5_USE_FILE_LOCKING": "FALSE",
    # Jobs run side by side, and the number of threads must not change a sum's last digit.
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # Apple's Accelerate
    # Matplotlib cannot even be imported with the backend that Jupyter exports.
    "MPLBACKEND": "agg",
}


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _places_for_caches() -> Iterator[tuple[str, str]]:
    """Temporary cache and config folders, by variable, where the usual ones cannot be written."""
    for name, usual in (("XDG_CACHE_HOME", "~/.cache"), ("XDG_CONFIG_HOME", "~/.config")):
        folder = os.environ.get(name) or os.path.expanduser(usual)  # noqa: PTH111
        if os.name == "posix" and (folder.startswith("~") or not _can_write(Path(folder))):
            with suppress(OSError):
                spare = Path(tempfile.gettempdir(), f"secpipe-{os.getuid()}")
                spare.mkdir(mode=0o700, exist_ok=True)
                yield name, str(spare if spare.stat().st_uid == os.getuid() else tempfile.mkdtemp())


@contextmanager
def neutral() -> Iterator[None]:
    before = dict(os.environ)
    for name in before:
        # A profile is still reached by `-- --profile`, which may need the executors' own variables.
        if name in ("SNAKEMAKE_PROFILE", "SNAKEMAKE_WORKFLOW_PROFILE", "SNAKEMAKE_OUTPUT_CACHE"):
            del os.environ[name]
    os.environ |= FIXED | dict(_places_for_caches())
    try:
        yield
    finally:
        os.environ.clear()
        os.environ |= before
