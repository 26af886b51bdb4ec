"""What carries a lab's frames: emulated links, traffic, and the built-in switch.

emulator    the process that moves every frame from port to port, with the parts below
builtin     a small OpenFlow 1.5 switch, which runs inside the emulator
delay_line  one direction of a link: its queue, capacity and delay
tap         a packet socket, which joins the emulator to a switch or host outside it
timekeeper  keeps frames and commits in the order of their times, however late the process runs
timers      its event loop, which wakes to the microsecond
flips       when each switch flipped, as seen from the ports that packets leave by
traffic     sends each flow's packets at its demand, and counts those that arrive
packets     the format of those numbered UDP packets
"""
