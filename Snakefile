"""Builds a study: `snakemake --cores 2 [--config study=NAME]`, or through `secpipe run`."""

from secpipe.pipeline.workflow import attach, shard_resources

PLAN, STEP = attach(config)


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
        receipts=PLAN.receipts(),


include: "rules/solve.smk"
include: "rules/merge.smk"
include: "rules/figure.smk"
include: "rules/report.smk"
