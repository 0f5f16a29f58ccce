"""Streams that need not end: a pipe, a growing file and a Kafka topic."""
