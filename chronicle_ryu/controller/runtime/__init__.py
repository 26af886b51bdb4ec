"""The controller's I/O, on eventlet.

event_loop      the clock and the connections
local_ports     how this machine's interfaces are shaped
privacy         the messages that other applications are not shown
watched_folder  reroute files that are dropped into a folder
offload         hands jobs to the workers
worker          the process that plans
turns           rations heavy work among the connections
garbage         collects cyclic garbage in short steps
"""
