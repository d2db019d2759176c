rule draw_figure:
    """Writes reports/STUDY/figures/NAME.{pdf,svg,png,csv}."""
    input:
        results=lambda wildcards: [ancient(receipt) for receipt in PLAN.needs(wildcards.key)],
    output:
        receipt=".secpipe/done/figure-{key}.json",
    log:
        ".secpipe/logs/figure-{key}.log",
    shell:
        "{STEP} {wildcards.key} > {log} 2>&1"
