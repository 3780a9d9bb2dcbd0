"""What Stable-Baselines3's tools expect of a model, without importing that library."""
