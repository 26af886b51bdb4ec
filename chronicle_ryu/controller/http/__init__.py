"""The HTTP API, which `openapi.yaml` describes.

server   the listener
api      the routes
access   who may use them
views    the controller's state as JSON
metrics  the same for Prometheus
client   the other end, for the commands
address  where the API is, and its token
"""
