"""What each flow sends.

counters    reading the rules' byte counters
totals      a flow's count, with that of the fragments that it carries
rates       each flow's measured rate
tcp_shares  how much of each large flow is TCP
"""
