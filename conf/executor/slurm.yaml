# @package executor
# Each shard is one single-core Slurm job. Override any of these, as in executor.partition=short.
name: slurm
partition: null     # SBATCH_PARTITION, or the cluster's default
account: null       # SBATCH_ACCOUNT, or your default
memory: null        # per job: SBATCH_MEM_PER_NODE or SBATCH_MEM_PER_CPU, or 1GB
time: null          # per job: SBATCH_TIMELIMIT, or 60min
max_memory: null    # a job that runs out gets twice as much, up to this; null is four times `memory`
max_time: null      # the same for `time`
patience: 60min     # for any wait but a job's turn in the queue
jobs: 100           # queued or running at once
retries: 2          # for a job that fails, or is cancelled or pre-empted
poll_seconds: 10    # between status checks
