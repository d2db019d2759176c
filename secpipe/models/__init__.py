"""Models: stages that are means of a function of one block. A metric is one that draws a link."""
