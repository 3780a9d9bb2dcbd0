"""The saved agent, and the upgrade of what earlier releases saved."""
