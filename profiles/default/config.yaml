# Outputs are named by hash and renamed into place, and secpipe holds a lock that the system frees.
# Snakemake's own bookkeeping would only ask for --unlock after a kill, and redo finished shards.
nolock: true
ignore-incomplete: true
drop-metadata: true
rerun-triggers: [mtime]
# The default scheduler starts a solver for each decision, which takes longer than most jobs.
scheduler: greedy
# A job that fails loses no other.
keep-going: true
