"""The paper's simulations: timed and untimed schemes on the same switches, under one judge.

studies     which instances are run, with which schemes and timing errors
trial       one instance through every scheme
switches    when a flip really lands, whether a clock or a reply released it
measures    what that does to links and tables
results     the folder that receives each trial as it ends
summary     means and spreads over the seeds, with the instances that have no plan counted
plots       the paper's figures and those that it lacks, made of `charts`
"""
