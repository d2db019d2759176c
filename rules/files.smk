# The rules that offer a study's files under their real names, once the receipt for them is there.
# They have no command on purpose. Before a command, Snakemake deletes the old output, or copies it and
# may later copy it back in place, so that a kill or a full disk would cost the old result.


rule provide_result:
    input:
        SECPIPE.receipt_for("merge"),
    output:
        result=update("data/{study}/{experiment}.nc"),
    wildcard_constraints:
        study=SECPIPE.name_pattern,
    localrule: True


rule provide_figure:
    input:
        SECPIPE.receipt_for("figure"),
    output:
        [update(f"reports/{{study}}/figures/{{figure}}.{suffix}") for suffix in SECPIPE.FIGURE_FORMATS],
    wildcard_constraints:
        study=SECPIPE.name_pattern,
    localrule: True


rule provide_table:
    input:
        SECPIPE.receipt_for("report"),
    output:
        [update(f"reports/{{study}}/tables/{{table}}.{suffix}") for suffix in SECPIPE.TABLE_FORMATS],
    wildcard_constraints:
        study=SECPIPE.name_pattern,
    localrule: True


rule provide_report:
    input:
        SECPIPE.receipt_for("report"),
    output:
        [update(f"reports/{{study}}/{name}") for name in SECPIPE.REPORT_FILES],
    wildcard_constraints:
        study=SECPIPE.name_pattern,
    localrule: True
