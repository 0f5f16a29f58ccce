"""The coordinator as a server: its RPCs, its learner processes and its metrics."""
