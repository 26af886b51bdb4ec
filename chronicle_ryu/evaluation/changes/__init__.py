"""How quickly the controller changes the network, on Open vSwitch.

The controller is driven as an operator would drive it: by its configuration file, its HTTP API and
SIGHUP. So that of another checkout can take turns with this one's.

outages    how long flows are out when a link goes down
moves      how long one flow takes to move, and how many moves a second several clients get
reloads    how long a large configuration takes to reload
probes     the packets that outages and flips are judged by
diamond    the network, with its controller
"""
