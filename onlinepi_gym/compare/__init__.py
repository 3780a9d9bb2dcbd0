"""Scoring policies, and experiments against other agents."""
