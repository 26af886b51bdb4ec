"""Changing a schedule's times, and keeping the order that it relies on.

precedence  that order, as statements that one flip comes so long after another
spacing     leaves room for errors
bursts      leaves room for real packets, where paths cross
pacing      suits switches that hold only so many commits
dead_links  flips flows off dead links first
"""
