"""Follow a writer process that rotates, replaces and rewrites its log as fast as it can.

The follower polls without a pause or a grace, and restarts at random. Each row must come once.
Usage: python -m benchmarks.followed_file [first seed] [runs]
"""

import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.support import writer
from tests.support.followed import Followed

ROWS = 150


def is_right(seed: int, habit: str) -> bool:
    chance = random.Random(seed)
    encoding, rows_a_file = chance.choice(["utf-8", "utf-16-le"]), chance.randint(8, 60)
    clock, origin = chance.choice([("timestamp", 1_780_000_000), ("time [s]", 0)])
    text = f"{clock};p;T [°C]\n" + "".join(f"{origin + k};{k},5;20\n" for k in range(ROWS))
    with tempfile.TemporaryDirectory() as folder:
        followed = Followed(Path(folder, "log*.csv"))
        arguments = [folder, habit, encoding, str(rows_a_file), str(seed)]
        with subprocess.Popen(
            [sys.executable, "-S", writer.__file__, *arguments], stdin=subprocess.PIPE
        ) as process:
            assert process.stdin
            process.stdin.write(text.encode())
            process.stdin.close()
            while process.poll() is None:
                if followed.poll() and chance.random() < 0.2:
                    followed.restart()
        counts = Counter(followed.read())
    # A file's first rows wait until it has five.
    waiting = ROWS % rows_a_file if habit in ("daily", "rotate") and ROWS % rows_a_file < 5 else 0
    wanted = Counter(k + 0.5 for k in range(ROWS - waiting))
    if counts != wanted:
        print(f"seed {seed}, {habit}: lost {[*wanted - counts]}, extra {[*counts - wanted]}")
    return counts == wanted


def main(first: int = 0, runs: int = 120) -> None:
    seeds = range(first, first + runs)
    right = sum(is_right(seed, writer.HABITS[seed % len(writer.HABITS)]) for seed in seeds)
    print(f"Each row came once in {right} of {runs} runs.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
