"""Each kind of agent behind one interface: train to a budget, and give the greedy action."""
