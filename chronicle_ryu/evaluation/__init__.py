"""Seeded scenarios, and the benchmarks that run on them.

A scenario is made in three steps, each of which can be used alone: `topologies` gives links and
delays, `flows` routes demands over them, and `capacities` decides how tight the links are.
`scenarios` puts the steps together.

`benchmark` holds the planner to its targets, on those scenarios and on a folder of `cases`. Each
of its `runs` is a whole process, measured by the `stopwatch`. `elephants` are its large flows.

`flip_error` measures how punctually each kind of switch flips, `soak` what many reroutes leave
behind, `scale` the controller on a large network, and `file_limits` the reader on large files.
`learning` connects every pair of a large fat-tree. It and `scale` time the API with `watching`.
`mending` times how quickly harm is put right, and `changes` repairs, moves and reloads.
`utilisation` holds the choice of paths to its bound.

`simulation` and `testbed` rerun the paper's comparison with the untimed schemes.
"""
