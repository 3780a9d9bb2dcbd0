"""Simulation on private copies of an env, and the tools that copy and compare Python objects."""
