"""Reading a TOML configuration into validated settings."""
