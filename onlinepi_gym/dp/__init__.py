"""Exact dynamic programming: the operators, `evaluate`, `solve` and `certify`."""
