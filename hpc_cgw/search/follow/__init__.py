"""What follows a candidate up: its rivals, and its part in each pulsar."""
