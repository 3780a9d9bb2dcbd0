"""Monte Carlo Q-factors: the estimator with full rollouts."""
