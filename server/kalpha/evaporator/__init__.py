"""From frames to estimates of Kα. There is no I/O and no clock here."""
