"""OpenFlow: the framework that carries it, its messages as dataclasses, and their bytes."""
