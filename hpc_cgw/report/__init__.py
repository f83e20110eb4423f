"""Figures and tables from result files: `chapters` says what to show, and `folder` writes it."""
