"""The browser's memory over many drawings of the 3-D view, which a dashboard makes twice a second.

The argument is their number, 7,200 by default: an hour's. They follow each other without a rest.
"""

import sys

from tests.support.browser import chromium, draw_surfaces, memory_of, watched
from tests.support.running import Service

ROWS = 12


def main(drawings: int) -> None:
    with (
        Service("demo", "--port", 0) as demo,
        chromium() as browser,
        watched(browser, demo.url) as page,
    ):
        demo.after_frames(100)
        page.goto(f"{demo.url}/#/events")
        print("drawings   MB: the page's heap, and the whole browser")
        for row in range(1, ROWS + 1):
            draw_surfaces(page, drawings // ROWS)
            heap, whole = memory_of(page)
            print(f"{row * (drawings // ROWS):8}{heap / 1e6:9.2f}{whole / 1e6:9.0f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 7200)
