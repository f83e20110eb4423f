"""From a configuration to a result: the steps that the command line and the Python API share."""
