"""Search pulsar timing array data for continuous gravitational waves."""
