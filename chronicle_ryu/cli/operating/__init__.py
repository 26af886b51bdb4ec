"""The commands that work with a running controller. Each module but `following` is one command.

status, topology, flows  show the network as the controller sees it
apply, drain, rollback   start a reroute
undrain                  starts one too, which ends a drain
following                what those four share: their options, and following a reroute to its end
cancel                   stops a reroute that has not flipped
history, show            list the reroutes so far, and show one
proxy                    runs beside a switch, and gives it scheduled bundles
"""
