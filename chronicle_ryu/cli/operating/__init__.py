"""The commands that work with a running controller."""
