"""What runs in the containers of docker-compose.yml.

cables    the network's layout, and each cable as a tunnel between two containers
nodes     what a switch's container, a host's and that of the links do
sockets   how a host lends its UDP sockets to the traffic
reroute   a reroute under traffic, and its loss
ready     the controller's health check
__main__  the command that picks one of these
"""
