"""Maximising the likelihood under H0 and H1."""
