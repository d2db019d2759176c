rule solve_shard:
    """Writes .secpipe/shards/KEY.nc."""
    output:
        receipt=".secpipe/done/solve-{key}.json",
    log:
        ".secpipe/logs/solve-{key}.log",
    resources:
        **shard_resources(PLAN),
    shell:
        "{SOLVE} {wildcards.key} > {log} 2>&1"
