"""Running shards on Slurm.

Snakemake's executor submits the jobs, but cannot be trusted to follow them: it forgets them all when a status
query fails, and waits for ever on states that it does not know. So `standin` takes the place of the
commands that it calls. That records each submission, and answers its queries from what `watchdog` has found.
"""
