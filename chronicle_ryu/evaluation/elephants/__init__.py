"""Reroutes of a dozen large flows on real backbones, most of which need the links' buffers.

reroutes   the stored ones in `cases`, and fresh ones like them
targets    how many of them the planner must plan
"""
