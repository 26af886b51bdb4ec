"""The commands that build a network or run experiments on this machine.

demo                  `chronicle demo`: the paper's example, rerouted under traffic
lab                   `chronicle lab`: keeps a scenario's network up
lab_guide             what `chronicle lab` prints once the network is up
benchmark             `chronicle benchmark`, with its subcommands `planner`, `switches` and `limits`
benchmark_controller  `chronicle benchmark controller`
benchmark_delays      `chronicle benchmark delays`
benchmark_mending     `chronicle benchmark mending`
benchmark_soak        `chronicle benchmark soak`
evaluate              `chronicle evaluate`: the paper's comparison with untimed updates
"""
