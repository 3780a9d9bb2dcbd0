"""Numbers for the observations and actions of an env, which the rest of the agent works with."""
