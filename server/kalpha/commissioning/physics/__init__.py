"""Whether a rig's values make a refrigerant circuit, and which usual mistake is why not."""
