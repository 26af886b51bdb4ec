"""The `flows` section: whole flows in a scenario, or changes to installed ones in a reroute.

entries    a flow's keys, and the section as a list of named entries
hosts      the host that `from` or `to` means, or that a match implies
addresses  the match between two hosts, and the match of the way back
whole      an entry that states a whole flow, with its return flow
changes    a reroute's entries, against the flows that are installed
conflicts  the messages for matches that may not share a switch
"""
