"""A drain of the status, for people."""

from chronicle_ryu.controller.http.client import Document
from chronicle_ryu.model.units import format_list


def describe_drain(drain: Document) -> str:
    """Only a place that is safe to unplug gets those words, since scripts look for them."""
    held, reroutes = "held " * drain["hold"], format_list(drain["reroutes"])
    head = f"{drain['place']} is {held}drained, by reroute {reroutes}."
    if drain["safe_to_unplug"]:
        return f"{head} It is empty, and safe to unplug."
    first, *others = drain["obstacles"]
    if not others:
        return f"{head} Do not unplug it: {first}."
    return "\n".join((f"{head} Do not unplug it:", *(f"  - {each}" for each in (first, *others))))
