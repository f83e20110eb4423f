"""The chapter about one search."""
