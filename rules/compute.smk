# The rules that do the work. Each renames its files into place, and then writes a receipt for them.
# Only shards are worth a cluster job.


checkpoint await_data:
    """Holds back the planning of a study until other rules have made the files that it reads."""
    input:
        data=SECPIPE.data_files,
    output:
        marker=touch(SECPIPE.data_marker),
    localrule: True


rule solve_shard:
    input:
        SECPIPE.inputs("solve"),
    output:
        receipt=SECPIPE.receipt("solve", "{shard}"),
    log:
        SECPIPE.log("solve", "{shard}"),
    params:
        command=SECPIPE.command("solve"),
    resources:
        **SECPIPE.shard_resources(),
    shell:
        "{params.command} > {log} 2>&1"


rule merge_shards:
    input:
        SECPIPE.inputs("merge"),
    output:
        receipt=SECPIPE.receipt("merge", "{experiment}"),
    log:
        SECPIPE.log("merge", "{experiment}"),
    params:
        command=SECPIPE.command("merge"),
    localrule: True
    shell:
        "{params.command} > {log} 2>&1"


rule draw_figure:
    input:
        SECPIPE.inputs("figure"),
    output:
        receipt=SECPIPE.receipt("figure", "{figure}"),
    log:
        SECPIPE.log("figure", "{figure}"),
    params:
        command=SECPIPE.command("figure"),
    localrule: True
    shell:
        "{params.command} > {log} 2>&1"


rule build_report:
    input:
        SECPIPE.inputs("report"),
    output:
        receipt=SECPIPE.receipt("report", "index"),
    log:
        SECPIPE.log("report", "index"),
    params:
        command=SECPIPE.command("report"),
    localrule: True
    shell:
        "{params.command} > {log} 2>&1"
