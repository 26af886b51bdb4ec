"""From a file's bytes to checked values, whatever the kind of file.

limits    how much a file may hold
encoding  bytes, however they were saved, to UTF-8
document  UTF-8 to a tree of text that remembers its lines
values    one piece of text to one value: rates, durations, dpids, addresses
reader    a section checked against its table of keys; mistakes are collected here
"""
