"""The ways to get Q_μ(x, ·)."""
