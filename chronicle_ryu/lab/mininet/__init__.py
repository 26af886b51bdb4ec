"""A lab whose switches, links and hosts are Mininet's.

lab        `MininetLab`, which runs the builder beside a private Open vSwitch and the controller
builder    the program that calls Mininet, under the Python that Mininet belongs to
blueprint  a layout as arguments for Mininet, within what this kernel can do
"""
