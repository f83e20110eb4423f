"""The signal and the noise, as plain numpy on arbitrary times."""
