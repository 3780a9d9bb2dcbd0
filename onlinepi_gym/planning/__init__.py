"""The on-line player, which compares the actions at a state by rollouts. It fits nothing."""
