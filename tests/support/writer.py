"""A logger as a process of its own. It writes the lines of its standard input in ragged pieces.

Usage: writer.py FOLDER HABIT ENCODING ROWS_A_FILE SEED. The first line is the headings.
"""

import random
import sys
import time
from pathlib import Path

HABITS = ("append", "daily", "rotate", "replace", "rewrite", "overwrite")


def write(folder, habit, encoding, rows_a_file, chance):
    def put(path, text, mode):
        data = text.replace("\n", "\r\n").encode(encoding)
        with path.open(mode, buffering=0) as file:
            while data:
                data = data[file.write(data[: chance.randint(1, max(len(text), 20))]) :]
                time.sleep(chance.random() / 2000)

    mark = "\ufeff" if "16" in encoding else ""
    path, lines = folder / "log.csv", [mark + sys.stdin.readline()]
    put(path, lines[0], "wb")
    for number, line in enumerate(sys.stdin, 1):
        lines.append(line)
        if number % rows_a_file or habit == "append":
            put(path, line, "ab")
        elif habit == "daily":  # the old file's buffer is written only after the new one is begun
            old, path = path, folder / f"log{number}.csv"
            put(path, lines[0], "wb")
            put(old, line, "ab")
        elif habit == "rotate":
            put(path, line, "ab")
            path.rename(folder / f"log{number}.csv")
            put(path, lines[0], "wb")
        elif habit == "replace":
            put(folder / "partial", "".join(lines), "wb")
            (folder / "partial").replace(path)
        else:
            put(path, "".join(lines), "wb" if habit == "rewrite" else "r+b")


if __name__ == "__main__":
    folder, habit, encoding, rows_a_file, seed = sys.argv[1:]
    sys.stdin.reconfigure(encoding="utf-8")
    write(Path(folder), habit, encoding, int(rows_a_file), random.Random(seed))
