"""Algorithms 1 and 2 and the durable service round them. Private: use `coolnet`."""
