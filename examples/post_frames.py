"""Send kalpha a rig's signals from a script: here the rows of a CSV file, ten at a time.

    KALPHA_TOKEN=… python post_frames.py http://127.0.0.1:8000/api/v1/rigs/lab/frames log.csv

The file has a column `time` in seconds, and one for each signal of the rig's `http` device.
"""

import csv
import json
import os
import sys
import time
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

url, log = sys.argv[1:]
headers = {
    "Content-Type": "application/json",
    "Authorization": f"Bearer {os.environ.get('KALPHA_TOKEN', '')}",
}


def send(frames: list[dict[str, object]]) -> None:
    """Until kalpha has them. Sending again is safe: a frame with a time counts once."""
    while True:
        try:
            with urlopen(
                Request(url, json.dumps({"frames": frames}).encode(), headers), timeout=60
            ):
                return
        except OSError as error:
            if isinstance(error, HTTPError) and error.code not in (429, 502, 503):
                sys.exit(error.read().decode())  # it says what is wrong
            print(f"{error}; trying again", file=sys.stderr)
            time.sleep(1)


with Path(log).open(newline="") as file:
    rows = [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
for start in range(0, len(rows), 10):
    send([{"time": row.pop("time"), "signals": row} for row in rows[start : start + 10]])
