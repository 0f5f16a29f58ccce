"""What is learned: tasks, events, losses, the linear model and the step rules."""
