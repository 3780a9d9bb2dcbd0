"""Simulation on private copies of an env."""
