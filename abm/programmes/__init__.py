"""What a health service does each midnight: testing, tracing and vaccination."""
