"""The link to a PLC over OPC UA: frames out of it, and maps into it."""
