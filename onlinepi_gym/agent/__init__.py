"""`OnlinePIAgent`: its arguments, attaching an env, what SB3 expects of it, and saving."""
