"""The compressed likelihood and its compiled kernels."""
