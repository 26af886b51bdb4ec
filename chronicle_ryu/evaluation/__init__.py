"""Seeded scenarios, and the benchmarks that run on them.

A scenario is made in three steps, each of which can be used alone: `topologies` gives links and
delays, `flows` routes demands over them, and `capacities` decides how tight the links are.
`scenarios` puts the steps together.
"""
