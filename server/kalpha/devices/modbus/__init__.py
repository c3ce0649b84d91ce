"""Modbus TCP. It only reads."""
