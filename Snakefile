"""Builds a study: `snakemake --cores 2 [--config study=NAME]`, or through `secpipe run`."""

from secpipe.pipeline.workflow import attach, shard_resources

PLAN, SOLVE, STEP = attach(config)


wildcard_constraints:
    key="[0-9a-f]+",


# Only shards are worth a cluster job.
localrules:
    all,
    merge_shards,
    draw_figure,
    build_report,


rule all:
    input:
        receipts=[ancient(receipt) for receipt in PLAN.receipts()],


# secpipe removes the receipt of each job that is to run, so inputs are `ancient`: no time decides anything.
include: "rules/solve.smk"
include: "rules/merge.smk"
include: "rules/figure.smk"
include: "rules/report.smk"
