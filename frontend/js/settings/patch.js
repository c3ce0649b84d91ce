// The difference of two settings, as the service takes it.

/**
 * @param {unknown} value
 * @returns {value is Record<string, unknown>}
 */
const isTable = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/**
 * A JSON merge patch (RFC 7396) of two tables, or undefined if they are equal. It leaves out what
 * is unchanged, so that another operator's change of other keys stays.
 * @param {unknown} before
 * @param {unknown} after
 * @returns {Record<string, unknown> | undefined}
 */
export function mergePatch(before, after) {
  if (!isTable(before) || !isTable(after)) return undefined;
  const changes = Object.keys({ ...before, ...after }).flatMap((key) => {
    const [old, fresh] = [before[key], after[key]];
    if (JSON.stringify(old) === JSON.stringify(fresh)) return [];
    const change = isTable(old) && isTable(fresh) ? mergePatch(old, fresh) : (fresh ?? null);
    return change === undefined ? [] : [[key, change]];
  });
  return changes.length ? Object.fromEntries(changes) : undefined;
}
