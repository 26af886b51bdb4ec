"""The HTTP API, which `openapi.yaml` describes.

server        the listener
slow_clients  how long it waits for each client
api           the routes
access        who may use them
operators     the users who may change the network
tcp_peers     which user is on a connection
views         the controller's state as JSON
drain_views   the drains' part of that
flow_listing  the flows' part of that, kept from one request to the next
live_map      the loads and the few flows that the live page draws
metrics       the controller's state for Prometheus
client        the other end, for the commands
address       where the API is, and its token
"""
