"""From a study file to the frozen plan that its jobs read."""
