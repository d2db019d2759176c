"""Runs a study: the plan, the jobs that Snakemake starts, and the process that watches them."""
