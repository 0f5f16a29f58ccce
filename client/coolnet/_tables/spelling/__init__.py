"""What one cell means. Nothing here loads Arrow, which a live client has no use for."""
