"""From a declaration and cells to a fit: stages, identification, starting values and diagnosis."""
