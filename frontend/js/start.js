// If the page cannot start, say why and load it again. It imports nothing, since that may be what fails.
// The page's own script sets `data-started` on the body.
{
  const RETRY_MS = 3000;
  // plotly.js has 5 MB. A slow line must get it through, since each try begins anew.
  const LOADING_MS = 120_000;
  const hasStarted = () => "started" in document.body.dataset;
  let isRetrying = false;

  /**
   * @param {string} cause
   * @param {() => boolean} isOver Whether the page has got over it by itself.
   */
  const fail = async (cause, isOver = () => false) => {
    while (!document.body) await new Promise((resolve) => setTimeout(resolve));
    if (isRetrying || isOver()) return;
    isRetrying = true;
    const notice = Object.assign(document.createElement("p"), { id: "failed", role: "alert" });
    notice.className = "notice";
    notice.dataset.tone = "bad";
    notice.textContent = `This page could not start: ${cause}. It tries again by itself.`;
    document.body.prepend(notice);
    for (;;) {
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      if (isOver()) break;
      // Only while the service answers: the browser's own error page would not try again.
      const signal = AbortSignal.timeout(LOADING_MS);
      const answer = await fetch(location.href, { signal }).catch(() => {});
      if (answer?.ok) return location.reload();
    }
    notice.remove();
    isRetrying = false;
  };

  /** @param {ErrorEvent} event */
  const onError = ({ target, message }) => {
    const file = target instanceof Element && target.matches("script, link[rel=stylesheet]");
    const path = file && (target.getAttribute("src") ?? target.getAttribute("href"));
    if (path && !path.includes(":")) fail(`${path}, or a part of it, did not load`);
    else if (message) fail(message, hasStarted);
  };
  addEventListener("error", onError, true);
  const timer = setTimeout(fail, LOADING_MS, "its scripts take too long to load");
  addEventListener("DOMContentLoaded", () => clearTimeout(timer));
}
