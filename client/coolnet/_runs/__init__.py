"""Whole streams: learned beside a baseline, or replayed into a cluster."""
