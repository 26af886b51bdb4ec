"""How low `max_utilisation: lowest` takes the peak, with a flow between all pairs of a backbone.

all_pairs   the scenario
benchmark   how near the plan comes to the relaxation's bound, and how soon
"""
