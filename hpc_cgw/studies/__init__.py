"""Studies that repeat a search over many realizations, and what they say about significance."""
