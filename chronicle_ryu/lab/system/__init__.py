"""The machine under a lab: its processes, its namespaces, and cleaning up after them.

relay      carries a control channel into a namespace, or adds delay to it
namespace  anonymous network namespaces, and the interfaces in them
sandbox    the processes and files of one lab, which never outlive their owner
sweeper    ends whatever users left running in a lab's namespaces
clocks     clocks that are wrong on purpose, for each kind of switch
"""
