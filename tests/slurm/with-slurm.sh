#!/bin/bash
# Runs a command against a throw-away two-node Slurm, and stops the cluster however it ends. Needs root.
set -euo pipefail
HERE=$(cd "$(dirname "$0")" && pwd)
[ "$(id -u)" = 0 ] || { echo "the test cluster needs root" >&2; exit 1; }
WORK=$(mktemp -d)
chmod 755 "$WORK"  # munged refuses a socket in a private folder
export SLURM_DIR=$WORK/slurm SLURM_NETNS=secpipe-slurm-$$
"$HERE/slurm-up.sh"
trap '"$HERE/slurm-down.sh"' EXIT
"$SLURM_DIR/in" "$@" || { echo "Slurm's logs are in $SLURM_DIR/log" >&2; exit 1; }
trap '"$HERE/slurm-down.sh"; rm -rf "$WORK"' EXIT
