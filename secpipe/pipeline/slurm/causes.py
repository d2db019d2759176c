"""Why a shard failed on the cluster, and the key that would mend it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from secpipe.pipeline.slurm import setup
from secpipe.pipeline.slurm.watchdog import Attempt

_BY_CHANCE = {
    "PREEMPTED": "it was pre-empted",
    "NODE_FAIL": "its node failed",
    "BOOT_FAIL": "its node did not boot",
    "CANCELLED": "it was cancelled",
    "DEADLINE": "it missed its deadline",
    "VANISHED": "Slurm no longer knows it, and it left no result",
    "COMPLETED": "Slurm ran it, but its result is not here: the output folder must be shared with the nodes",
    "FAILED": "it ended without a word, as after a crash, or a kill for want of memory (executor.memory)",
}
# Slurm says PartitionConfig at first for any limit of a partition.
_KEYS = {
    "time|wall|PartitionConfig": "time",
    "mem|PartitionConfig": "memory",
    "account|assoc": "account",
    "partition|node": "partition",
}


def _key_for(said: str) -> str:
    keys = [key for pattern, key in _KEYS.items() if re.search(pattern, said, re.IGNORECASE)]
    return " or ".join(f"executor.{key}" for key in keys or _KEYS.values())


def explain(attempts: Sequence[Attempt], executor: Mapping[str, Any]) -> tuple[str, bool]:
    """From one shard's attempts: the cause, and whether the same command could do better."""
    last, endings = attempts[-1], [attempt.ending for attempt in attempts]
    told = f"{last.ending}, in {len(attempts)} attempt{'s' * (len(attempts) > 1)}; last job {last.id}"
    if last.ending in ("REFUSED", "NEVER_STARTS"):
        words = "sbatch refused it" if last.ending == "REFUSED" else "Slurm would never start it"
        return (
            f"{words}: {' '.join(last.said.split())[:400].rstrip('.')}. Change {_key_for(last.said)}.",
            False,
        )
    if resource := setup.GROWS_WITH.get(last.ending):
        cause = f"it ran out of {resource}"
        if executor["is_from_profile"]:
            return (
                f"{cause} ({told}). Give solve_shard more in your profile, or the experiment more `shards`.",
                False,
            )
        amount = setup.asked_for(executor, resource, endings[:-1])
        key = "executor.retries" if amount < setup.most(executor, resource) else f"executor.max_{resource}"
        unit = "MB" if resource == "memory" else "min"
        return (
            f"{cause} at {amount} {unit} ({told}). Raise executor.{resource}, {key} or the experiment's "
            "`shards`.",
            False,
        )
    cause = _BY_CHANCE.get(last.ending, "Slurm ended it")
    return (
        f"{cause} ({told}). Raise executor.retries, or choose another executor.partition.",
        last.ending != "FAILED",
    )
