"""The commands that build a network or run experiments on this machine."""
