// The page's end of the worker.

/** @import { Answer, Calls } from "./types.js" */

export class Engine {
  /** @type {Worker | undefined} */
  #worker;
  /** @type {Map<number, (answer: Answer) => void>} */
  #waiting = new Map();
  /** @type {number} */
  #asked = 0;

  /** Loads the module ahead of the first call. */
  constructor() {
    this.#start();
  }

  /**
   * @template {keyof Calls} Call
   * @param {Call} call
   * @param {Parameters<Calls[Call]>[0]} argument
   * @returns {ReturnType<Calls[Call]>}
   */
  ask(call, argument) {
    const id = this.#asked++;
    (this.#worker ?? this.#start()).postMessage({ id, call, argument });
    const answered = new Promise((resolve, reject) => {
      this.#waiting.set(id, ({ value, failure }) => (failure ? reject(new Error(failure)) : resolve(value)));
    });
    return /** @type {ReturnType<Calls[Call]>} */ (answered);
  }

  /**
   * Ends the calls that are under way. They never return.
   * @returns {void}
   */
  cancel() {
    if (this.#waiting.size > 0) this.#stop();
  }

  /** @returns {Worker} */
  #start() {
    const worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
    worker.onmessage = (/** @type {MessageEvent<Answer>} */ { data }) => {
      if (data.failure) return this.#fail(data.failure);
      this.#waiting.get(data.id)?.(data);
      this.#waiting.delete(data.id);
    };
    worker.onerror = () => this.#fail("the worker could not be loaded");
    return (this.#worker = worker);
  }

  /**
   * A module that has trapped, as it does when memory runs out, cannot be called again.
   * @param {string} failure
   * @returns {void}
   */
  #fail(failure) {
    this.#waiting.forEach((settle, id) => settle({ id, failure }));
    this.#stop();
  }

  /** @returns {void} */
  #stop() {
    this.#worker?.terminate();
    this.#worker = undefined;
    this.#waiting.clear();
  }
}
