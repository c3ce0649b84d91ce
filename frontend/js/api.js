// REST. Paths are relative, so the page also works under a proxy's prefix.

import { element } from "./dom.js";
import { toast } from "./notices.js";

/**
 * @param {string} path Below the API, or with a leading slash below the service's root.
 * @param {Record<string, string | number | boolean | string[]>} [query]
 */
export function apiUrl(path, query = {}) {
  const url = new URL(path.startsWith("/") ? path.slice(1) : `api/v1/${path}`, document.baseURI);
  for (const [name, value] of Object.entries(query)) {
    for (const each of [value].flat()) url.searchParams.append(name, `${each}`);
  }
  return url;
}

/** @param {string} rig */
export const rigPath = (rig) => `rigs/${encodeURIComponent(rig)}`;

/**
 * The answer's JSON. A failure is thrown with the service's own words.
 * @template Answer
 * @param {string} method
 * @param {string | URL} path
 * @param {object} [body] JSON, or a file that holds it.
 * @param {AbortSignal} [signal]
 * @returns {Promise<Answer>}
 */
export async function call(method, path, body, signal) {
  const response = await request(path instanceof URL ? path : apiUrl(path), {
    method,
    signal,
    headers: { "Content-Type": "application/json" },
    body: body instanceof File ? body : JSON.stringify(body),
  });
  return response.json().catch(() => ({}));
}

/**
 * Save a file. A plain link would save a refusal too, as if it were the file.
 * @param {URL} url
 */
export async function download(url) {
  const stop = new AbortController();
  const { headers } = await request(url, { signal: stop.signal });
  stop.abort(); // the browser fetches it again, straight to the disk, however large it is
  element("a", { href: url.href, download: "" }).click();
  const warning = headers.get("Kalpha-Warning");
  if (warning) toast("warn", warning);
}

/**
 * @param {URL} url
 * @param {RequestInit} options
 */
async function request(url, options) {
  const response = await fetch(url, options).catch(() => {
    throw new Error("The service does not answer.");
  });
  if (response.ok) return response;
  if (response.status === 401 && url.pathname.includes("/api/")) location.reload(); // to sign in
  const answer = await response.json().catch(() => ({}));
  throw new Error(answer.detail ?? `The service answered ${response.status}.`);
}
