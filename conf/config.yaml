# The study that `secpipe run` and `snakemake` build when none is named.
defaults:
  - study: paper
