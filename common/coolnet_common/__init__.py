"""What the coordinator and the learners both need. Private: use `coolnet`."""
