"""What the controller remembers.

queue          the open reroutes
record         one reroute, and the states that it passes through
drains         the drains that last
journal        the SQLite file
serialization  flows and reroutes as the journal's JSON
config_merge   the configuration's flows, merged with the journal's
"""
