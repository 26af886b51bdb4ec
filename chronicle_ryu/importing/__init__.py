"""Other tools' networks and demands, as a scenario.

A reader makes a `Draft` of just what its source states. The later steps fill in the rest, and each
thing that they assume or leave out becomes one of the draft's notes.

importer       the steps, in order
draft          what is known of the network so far
graphs         reads GML, GraphML and TopoHub
sndlib         reads SNDlib's native text
topo           reads a Mininet script, by running `topo_script`
topo_script    a program for a Python that has Mininet: prints a script's network
scratch_files  keeps that script from changing any file
demands        reads a list of demands or a traffic matrix
sheets         the cells and numbers of a CSV file, however it was saved
completion     names, delays and capacities
routing        a path for each demand
writing        the YAML
"""
