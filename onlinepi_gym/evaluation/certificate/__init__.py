"""What an agent can say about its own policy."""
