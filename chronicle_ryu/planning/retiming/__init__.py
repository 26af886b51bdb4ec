"""Adjusting a schedule for errors, paces and dead links."""
