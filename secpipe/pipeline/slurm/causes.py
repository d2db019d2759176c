"""Why a shard failed on the cluster, and the key that would mend it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from secpipe.pipeline.slurm import setup
from secpipe.pipeline.slurm.watchdog import HOPELESS, Attempt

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
    "mem|node config|PartitionConfig": "memory",
    "account": "account",
    "partition|node config": "partition",
}


def _advice(said: str) -> str:
    # Every refusal by a limit ends with this sentence, which does not say which limit.
    said = said.partition("Job violates accounting")[0]
    keys = [f"executor.{key}" for pattern, key in _KEYS.items() if re.search(pattern, said, re.IGNORECASE)]
    return f" Change {' or '.join(keys)}." if keys else ""


def explain(attempts: Sequence[Attempt], executor: Mapping[str, Any]) -> tuple[str, bool]:
    """From one shard's attempts: the cause, and whether the same command could do better."""
    last, endings = attempts[-1], [attempt.ending for attempt in attempts]
    told = f"{last.ending}, in {len(attempts)} attempt{'s' * (len(attempts) > 1)}"
    told += last.id and f"; last job {last.id}"
    if last.ending in HOPELESS:
        words = "sbatch refused it" if last.ending == "REFUSED" else "Slurm would never start it"
        return f"{words}: {last.said[-400:].rstrip('.')}.{_advice(last.said)}", False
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
