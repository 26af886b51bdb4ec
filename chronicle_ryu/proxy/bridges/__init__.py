"""A proxy beside each bridge of this machine's Open vSwitch.

follower           starts and stops the proxies as bridges come and go
database           reads the bridges, and diverts and restores their own controller connections
stand_in           what a diverted bridge dials in place of its controller
chronicle_mininet  a Mininet switch class that runs all this; it imports nothing of Chronicle
"""
