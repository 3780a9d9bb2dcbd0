"""Pooled Q-factors, the default."""
