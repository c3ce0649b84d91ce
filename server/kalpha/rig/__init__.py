"""The link to a PLC, and the worker process that turns it into estimates."""
