"""The off-line player, which trains a policy and a value. Start at `iteration`."""
