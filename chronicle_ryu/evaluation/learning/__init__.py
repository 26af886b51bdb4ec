"""The benchmark of host learning: every pair of a large fat-tree, and then a host that floods.

benchmark  the two phases, and their targets
hosts      hosts that speak ARP, and ping one another
fat_tree   built-in switches, cabled as a fat-tree
"""
