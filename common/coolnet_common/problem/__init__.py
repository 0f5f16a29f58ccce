"""What is to be learned: the schema, its formats, its checks and its file."""
