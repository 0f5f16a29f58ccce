"""Algorithm 3 and the gRPC service round it. Private: use `coolnet`."""
