"""Rollouts that train a fitted policy, for problems whose states seldom recur."""
