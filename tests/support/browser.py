import shutil
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from playwright.sync_api import sync_playwright

from tests.support.running import missing, until

AXE = Path(__file__).parents[2] / "node_modules" / "axe-core" / "axe.min.js"

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--enable-unsafe-swiftshader",  # WebGL without a graphics card
]


@contextmanager
def chromium(*flags):
    with sync_playwright() as playwright:
        found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
        path = next(filter(None, found), playwright.chromium.executable_path)
        if not Path(path).exists():
            missing("Chromium")
        browser = playwright.chromium.launch(executable_path=path, args=[*FLAGS, *flags])
        yield browser
        browser.close()


@contextmanager
def watched(browser, url, **options):
    """A page that may log no error, and ask nothing of another host."""
    page = browser.new_page(**{"viewport": {"width": 1440, "height": 900}} | options)
    page.problems = problems = []
    page.on("pageerror", lambda error: problems.append(error))
    page.on(
        "console",
        lambda said: (
            said.type == "error" and problems.append(f"{said.text} {said.location['url']}")
        ),
    )
    page.on(
        "request",
        lambda sent: sent.url.startswith((url, "data:", "blob:")) or problems.append(sent),
    )
    try:
        yield page
        assert problems == [], problems
    finally:
        page.close()


def serious_findings(page):
    """Of axe-core."""
    if not AXE.exists():
        missing("axe-core")
    if not page.evaluate("() => 'axe' in window"):
        page.evaluate(f"() => {{ {AXE.read_text()} }}")
    found = page.evaluate("async () => (await axe.run()).violations")
    serious = (each for each in found if each["impact"] in ("serious", "critical"))
    return [(each["id"], node["html"][:200]) for each in serious for node in each["nodes"]]


def plotted(page, plot, expression):
    """The first true value of an expression over a plot's `data` and `layout`."""
    script = f"""() => {{
      const {{ data, _fullLayout: layout }} = document.querySelector("{plot}") ?? {{}};
      const named = (name) => data.find((trace) => trace.name === name);
      return data && layout && ({expression});
    }}"""
    return until(lambda: page.evaluate(script), timeout=40)


def memory_of(page):
    """In bytes, after a collection of garbage: the page's heap, and all the browser's processes."""
    tools, browser = page.context.new_cdp_session(page), page.context.browser
    tools.send("HeapProfiler.collectGarbage")
    heap = tools.send("Runtime.getHeapUsage")
    tools.detach()
    tools = browser.new_browser_cdp_session()
    numbers = [process["id"] for process in tools.send("SystemInfo.getProcessInfo")["processInfo"]]
    tools.detach()
    whole = 0
    for number in numbers:
        with suppress(psutil.NoSuchProcess):
            whole += psutil.Process(number).memory_full_info().uss
    return heap["usedSize"] + heap["embedderHeapUsedSize"], whole


def draw_surfaces(page, times):
    """The demo's map in three dimensions, a little different each time, in a small `#plot`."""
    script = """async (times) => {
      const { drawSurface } = await import("./static/js/plots/surface.js");
      window.map ??= await (await fetch("api/v1/rigs/demo/surface")).json();
      window.plot ??= document.body.appendChild(document.createElement("div"));
      plot.id = "plot";
      plot.style.cssText = "position: absolute; z-index: 2000; top: 0; width: 200px; height: 150px";
      for (let turn = 0; turn < times; turn++) {
        const now = [50 + Math.random(), 7];
        const mean = map.mean.map((row) => row.map((value) => value + Math.random() / 100));
        const cut = { plane: [0, 1], through: now };
        drawSurface(plot, { ...map, mean }, cut, { now, trail: [[40, 5], now] });
        await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
      }
      return plot.data.length;
    }"""
    assert page.evaluate(script, times), "nothing was drawn"
