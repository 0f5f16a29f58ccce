"""How coolnet's processes talk: addresses, gRPC options, credentials and message conversion."""
