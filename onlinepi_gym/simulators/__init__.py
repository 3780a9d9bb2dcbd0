"""Simulated transitions and rollouts: from a table, a system, a function or copies of an env."""
