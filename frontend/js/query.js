// What a view reads from REST while it is drawn again and again.

import { element, fill } from "./dom.js";
import { count } from "./format.js";

/** @template Answer */
export class Query {
  /** Why the last request failed, or else empty. */
  failure = "";
  /** @type {Answer | undefined} */
  #answer;
  #key = "";
  #asked = 0;
  #askedAt = 0;
  #waiting = false;
  #onAnswer;

  /** @param {() => void} onAnswer */
  constructor(onAnswer) {
    this.#onAnswer = onAnswer;
  }

  /**
   * The answer for this key, or undefined until there is one. A late answer to an earlier key is dropped.
   * @param {string} key
   * @param {() => Promise<Answer>} request
   * @param {number} seconds How long an answer stays fresh.
   */
  get(key, request, seconds) {
    const age = (performance.now() - this.#askedAt) / 1000;
    const due = this.#askedAt === 0 || (!this.#waiting && age > (this.failure ? 5 : seconds));
    if (key !== this.#key) [this.#answer, this.failure] = [undefined, ""];
    else if (!due) return this.#answer;
    const number = ++this.#asked;
    [this.#key, this.#askedAt, this.#waiting] = [key, performance.now(), true];
    const settle = (/** @type {Answer | undefined} */ answer, /** @type {string} */ failure) => {
      if (number !== this.#asked) return;
      [this.#answer, this.failure, this.#waiting] = [answer, failure, false];
      this.#onAnswer();
    };
    request().then(
      (answer) => settle(answer, ""),
      (error) => settle(this.#answer, error.message),
    );
    return this.#answer;
  }

  /** Ask again at the next drawing. */
  expire() {
    this.#askedAt = 0;
    this.#onAnswer();
  }
}

/**
 * @param {HTMLElement} node
 * @param {number} offset
 * @param {number} size
 * @param {number} total
 * @param {(offset: number) => void} onTurn
 */
export function showPager(node, offset, size, total, onTurn) {
  const button = (/** @type {string} */ label, /** @type {number} */ to) => {
    const made = element("button", { type: "button", class: "small" }, label);
    made.disabled = to < 0 || to >= total;
    made.addEventListener("click", () => onTurn(to));
    return made;
  };
  node.hidden = total <= size && !offset;
  fill(node, [offset, total], () => [
    element(
      "span",
      { class: "caption" },
      `${offset + 1}–${Math.min(offset + size, total)} of ${count(total)}`,
    ),
    button("Newer", offset - size),
    button("Older", offset + size),
  ]);
}
