"""The algorithms that choose the times of the flips."""
