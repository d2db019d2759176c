#!/bin/bash
# Installs secpipe as a user would, in a new environment, and runs studies outside the checkout.
set -euo pipefail
ROOT=$(cd "$(dirname "$0")/.." && pwd)
WORK=$(mktemp -d)
trap 'rm -rf "$WORK"' EXIT
cd "$WORK"

"$ROOT/.venv/bin/python" -m build --outdir dist "$ROOT" >build.log 2>&1 || { cat build.log; exit 1; }
"$ROOT/.venv/bin/python" -m venv env
# Most of the installed modules are never imported. The others are compiled once, when they are.
unset PYTHONDONTWRITEBYTECODE
env/bin/pip install --quiet --no-compile --constraint "$ROOT/constraints.txt" dist/*.whl "$ROOT/examples/mrc_eve"

env/bin/secpipe init mine
env/bin/secpipe run mine/study.yaml --out mine --strict
test -s mine/reports/study/index.html

env/bin/secpipe run "$ROOT/examples/mrc_eve/antennas.yaml" --strict
env/bin/python - <<'PYTHON'
import mrc_eve
import secpipe.testing
import xarray as xr

secpipe.testing.check_plugin(mrc_eve.MrcEve, antennas=[1, 4])
result = xr.load_dataset("data/antennas/antennas.nc")
assert result.scheme.values.tolist() == ["fixed", "non_adaptive", "adaptive"]
assert (result.throughput.sel(antennas=2) > 0).all()
PYTHON

env/bin/pip install --quiet --force-reinstall --no-deps "git+file://$ROOT"
env/bin/secpipe run paper --dry-run
echo "The wheel, the example plugin and the git install work."
