"""What the controller remembers.

queue          the open reroutes
record         one reroute, and the states that it passes through
requests       what a reroute may be asked to do
drains         the drains that last
journal        the SQLite file
location       where that file is
handover       taking over an earlier journal of the same network
serialization  flows and reroutes as the journal's JSON
config_merge   the configuration's flows, merged with the journal's
"""
