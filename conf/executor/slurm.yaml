# @package executor
# Each shard is one single-core Slurm job. Override any of these, as in executor.partition=short.
name: slurm
partition: null     # the cluster's default
account: null       # your default
memory: 1GB         # per job
time: 60min         # per job
jobs: 100           # queued or running at once
retries: 2          # for a job that fails, or is cancelled or pre-empted
poll_seconds: 10    # between status checks
