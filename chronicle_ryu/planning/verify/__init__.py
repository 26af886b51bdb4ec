"""Whether a plan is safe, whoever made it.

verifier         the one rule, and the verdict
stages           a whole plan: its paths, the goals, and one stage after another
violations       the ways in which a plan can break it
update_list      whether the updates are the rules that differ
losses           the bytes that an unsafe plan would lose
effects          the waits and the reordering that a plan may cause
queue_bounds     every link's longest queue under errors, followed downstream
rough_bounds     the same without regard to time, for plans too large for that
backlog          one link's queue
inexact_load     one link's load under errors
arrival_windows  when a packet can be at each switch: loops, missing rules and waypoints
one_flip_bounds  the last two, worked out directly for a flow with one block
windows          stretches of time, each with a delay
"""
