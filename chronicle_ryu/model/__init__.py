"""What Chronicle talks about, as frozen dataclasses.

Times are integer nanoseconds, rates integer bits per second and sizes integer bytes, so that no
safety decision rests on a float.
"""
