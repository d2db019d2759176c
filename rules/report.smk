rule build_report:
    """Writes index.html, study.yaml and provenance.json in reports/STUDY/."""
    input:
        results_and_figures=lambda wildcards: [ancient(receipt) for receipt in PLAN.needs(wildcards.key)],
    output:
        receipt=".secpipe/done/report-{key}.json",
    log:
        ".secpipe/logs/report-{key}.log",
    shell:
        "{STEP} {wildcards.key} > {log} 2>&1"
