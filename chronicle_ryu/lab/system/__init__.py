"""The machine under a lab: its processes, its namespaces, and cleaning up after them."""
