"""The service process's own work: it keeps the workers running and their maps stored."""
