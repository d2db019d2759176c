#!/bin/bash
# Runs a command against a throw-away two-node Slurm, and stops the cluster however it ends. Needs root.
set -euo pipefail
HERE=$(cd "$(dirname "$0")" && pwd)
[ "$(id -u)" = 0 ] || { echo "the test cluster needs root" >&2; exit 1; }
SLURM_DIR=$(mktemp -d)/slurm
export SLURM_DIR SLURM_NETNS=secpipe-slurm-$$
"$HERE/slurm-up.sh"
trap '"$HERE/slurm-down.sh"' EXIT
"$SLURM_DIR/in" "$@"
