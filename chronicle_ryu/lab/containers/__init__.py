"""What runs in the containers of docker-compose.yml.

__main__  the command that gives a container its role
nodes     what the container of a switch, of a host and of the links each do
reroute   a reroute under traffic, and its loss
ready     the controller's health check
cables    the network's layout, and each cable as a tunnel between two containers
sockets   how a host lends its UDP sockets to the traffic generator
"""
