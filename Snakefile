"""Builds a study: `snakemake --cores 2 [--config study=NAME]`. See docs/tasks/snakemake.md."""

from secpipe.pipeline.workflow import StudyJobs

SECPIPE = StudyJobs(workflow, config, checkpoints, is_main=workflow.snakefile == workflow.main_snakefile)

# A workflow that includes this one may have a rule of this name already.
try:
    rules.all
except WorkflowError:

    rule all:
        input:
            files=SECPIPE.everything,
        localrule: True


include: "rules/compute.smk"
include: "rules/files.smk"
