"""Experiments against other agents: runs, statistics and the report."""
