rule merge_shards:
    """Writes data/STUDY/EXPERIMENT.nc."""
    input:
        shards=lambda wildcards: [ancient(receipt) for receipt in PLAN.needs(wildcards.key)],
    output:
        receipt=".secpipe/done/merge-{key}.json",
    log:
        ".secpipe/logs/merge-{key}.log",
    shell:
        "{STEP} {wildcards.key} > {log} 2>&1"
