"""What several commands print.

records   a reroute's record: its changes, its plan and its outcome
drains    a drained place, and whether it is safe to unplug
printing  tables, JSON, warnings, and a plan's schedule
progress  the line that shows how the planner's search is going
"""
