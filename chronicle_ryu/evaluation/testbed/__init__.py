"""The paper's testbed experiments (its Figs. 10 to 13), live on Open vSwitch.

network    the five switches, and the flows of each experiment
updates    how long an update takes and what it loses, from packets
delays     how exactly its links' delays are measured
transfers  how much longer TCP transfers take during one
tcp        the program that makes those transfers, on the lab's hosts
results    the designs, the tables and the plots
"""
