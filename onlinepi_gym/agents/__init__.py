"""The agent: one loop, its parts, training, and saving."""
