"""Models: stages that are means of a function of one block. The one simulator is here too."""
