"""How soon a page shows a switch made over REST, and a service that has gone silent."""

import statistics
import time

import psutil
from playwright.sync_api import Page

from tests.support.browser import chromium, watched
from tests.support.running import Service

# The page itself notes when each text appears.
NOTE = """() => {
  window.shown = {};
  const note = () => ["learning", "link"].forEach((id) => {
    shown[document.getElementById(id).textContent] ??= Date.now() / 1000;
  });
  new MutationObserver(note).observe(document.body, { subtree: true, childList: true });
}"""


def seconds_until(page: Page, text: str, since: float) -> float:
    moment = page.wait_for_function(f"() => shown['{text}']", polling=100).json_value()
    page.evaluate("() => { shown = {} }")
    return float(moment) - since


with Service("demo", "--port", 0) as demo, chromium() as browser:
    demo.after_frames(100)
    service = psutil.Process(demo.process.pid)
    for view in ("map/mean", "trends", "map"):
        with watched(browser, demo.url) as page:
            page.goto(f"{demo.url}/#/{view}")
            page.wait_for_timeout(8000)
            page.evaluate(NOTE)
            delays = []
            for turn in range(20):
                page.wait_for_timeout(300 + 37 * turn)
                began = time.time()
                demo.learn(bool(turn % 2))
                delays.append(seconds_until(page, "Learning" if turn % 2 else "Off", began))
            began = time.time()
            service.suspend()
            stale = seconds_until(page, "Stale", began)
            service.resume()
            print(
                f"{view:9} a switch shows after {statistics.median(delays):.2f} s, at most "
                f"{max(delays):.2f} s; stale after {stale:.1f} s"
            )
