"""Result files: written atomically or row by row, checked on reading, and merged."""
