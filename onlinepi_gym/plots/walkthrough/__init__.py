"""A page on which a run, or a solver, can be followed step by step."""
