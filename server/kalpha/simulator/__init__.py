"""A simulated rig and its PLC. The service reaches it only through OPC UA."""
