// REST. Paths are relative, so the page also works under a proxy's prefix.

/** @param {string} path */
export const apiUrl = (path) => new URL(`api/v1/${path}`, document.baseURI);

/** @param {string} rig */
export const rigPath = (rig) => `rigs/${encodeURIComponent(rig)}`;

/**
 * The answer's JSON. A failure is thrown with the service's own words.
 * @template Answer
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<Answer>}
 */
export async function call(method, path, body) {
  const headers = { "Content-Type": "application/json" };
  const response = await fetch(apiUrl(path), { method, headers, body: JSON.stringify(body) }).catch(
    () => Promise.reject(new Error("The service does not answer.")),
  );
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(answer.detail ?? `The service answered ${response.status}.`);
  return answer;
}
