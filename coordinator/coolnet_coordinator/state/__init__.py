"""The state file: a checkpoint, the journal since, and the predictions that await feedback."""
