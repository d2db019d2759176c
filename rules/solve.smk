rule solve_shard:
    output:
        shard=".secpipe/shards/{key}.nc",
    log:
        ".secpipe/logs/solve-{key}.log",
    resources:
        **shard_resources(PLAN),
    shell:
        "{STEP} {wildcards.key} > {log} 2>&1"
