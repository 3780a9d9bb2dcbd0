"""On-line policy iteration itself: the loop, the policy, and the forms of its parts."""
