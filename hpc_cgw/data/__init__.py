"""Reading and validating pulsar data."""
