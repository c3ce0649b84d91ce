"""A small table of two channels, to be written in many ways and read back."""

import numpy as np

from kalpha.logs.channels import Request
from kalpha.logs.reading import read_log

P, T = [3.5, 3.25, 3.0], [7.5, 8, -1]
MOMENTS = ["2026-01-31 12:00:00", "2026-01-31 12:00:02", "2026-01-31 12:00:04"]


def rows(form, times=MOMENTS):
    return "".join(form.format(t=t, p=p, T=q) + "\n" for t, p, q in zip(times, P, T, strict=True))


def read(path, content=None, **options):
    if content is not None:
        path = path / "log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    request = Request(path, **options)
    return {c.name: c for c in read_log(request).channels}, " ".join(request.notes)


def check(channel, values, unit="", step=2):
    assert channel.unit == unit
    np.testing.assert_allclose(channel.values, values, rtol=1e-12)
    np.testing.assert_allclose(np.diff(channel.times), step, atol=1e-6)
