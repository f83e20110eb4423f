"""Simulated pulsar arrays, and sources injected into simulated or real ones."""
