"""Take the README's picture of the demo, two thirds of the way through its profile."""

import time

from tests.support.browser import chromium, plotted, watched
from tests.support.running import Service

with Service("demo", "--port", 0) as demo, chromium() as browser:
    demo.after_frames(1)
    time.sleep(160)
    with watched(browser, demo.url) as page:
        page.goto(demo.url)
        plotted(page, "#surface", "layout.scene?._scene && named('Operating point').x[0]")
        page.wait_for_timeout(3000)
        page.screenshot(path="docs/dashboard.png")
