# @package executor
# Each shard is one single-core Slurm job. Override any of these, as in executor.partition=short.
name: slurm
partition: null     # the cluster's default
account: null       # your default
memory: 1GB         # per job
time: 60min         # per job
max_memory: null    # a job that runs out gets twice as much, up to this; null is four times `memory`
max_time: null      # the same for `time`
patience: 60min     # for a scheduler that does not answer, or that holds a job
jobs: 100           # queued or running at once
retries: 2          # for a job that fails, or is cancelled or pre-empted
poll_seconds: 10    # between status checks
