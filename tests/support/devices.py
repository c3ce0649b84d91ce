"""Rigs whose signals come from other devices than an OPC UA server."""

import re


def wired(text, **devices):
    """A rig's configuration with each device, given as its table and then its signals."""
    rig = re.search(r"\[rigs\.\w+", text)[0]
    text += f"\n{rig}.devices]\n"
    for device, (table, *signals) in devices.items():
        text += f"{device} = {{ {table} }}\n"
        for name in signals:
            text, found = re.subn(rf"(?m)^{name} = {{", rf'\g<0> device = "{device}",', text)
            assert found == 1, name
    return text
