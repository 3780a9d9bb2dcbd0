"""What happens after an action at a state, and how states and actions are numbered."""
