"""Take the README's picture: the demo, going on from the map of its earlier run."""

from tests.support.browser import chromium, plotted, watched
from tests.support.running import Service

with Service("demo", "--port", 0) as demo, chromium() as browser:
    demo.post("restore", snapshot=demo.earlier_run()["id"]).raise_for_status()
    for _ in range(9):  # a minute and a half of trends
        demo.after_frames(1000)
    with watched(browser, demo.url, viewport={"width": 1440, "height": 1000}) as page:
        page.goto(demo.url)
        plotted(page, "#surface", "layout.scene?._scene && named('Operating point').x[0]")
        page.wait_for_selector("#earlier-run canvas")
        page.wait_for_timeout(3000)
        page.screenshot(path="docs/dashboard.png")
