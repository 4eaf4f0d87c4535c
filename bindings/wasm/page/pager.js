// Buttons that go through the parts of a long text or list.

import { button, make } from "./dom.js";

export class Pager {
  /** @type {number} */
  #index = 0;
  /** @type {number} */
  #count = 0;
  /** @type {HTMLElement} */
  #place = make("span", { class: "quiet" });
  /** @type {HTMLButtonElement[]} */
  #buttons;
  /** @type {HTMLElement} */
  #element;

  /**
   * @param {Element} parent
   * @param {string} subject What is being paged.
   * @param {(index: number) => void} show
   */
  constructor(parent, subject, show) {
    /** @type {(index: number) => void} */
    const go = (index) => {
      if (index >= 0 && index < this.#count) show(index);
    };
    this.#buttons = [
      button("‹", `Previous part of the ${subject}`, () => go(this.#index - 1)),
      button("›", `Next part of the ${subject}`, () => go(this.#index + 1)),
    ];
    this.#element = make("div", { class: "pager", hidden: "" }, this.#place, ...this.#buttons);
    parent.append(this.#element);
  }

  /** @returns {number} */
  get index() {
    return this.#index;
  }

  /**
   * @param {number} index
   * @param {number} count
   * @returns {void}
   */
  set(index, count) {
    [this.#index, this.#count] = [index, count];
    this.#element.hidden = count < 2;
    this.#place.textContent = `Part ${index + 1} of ${count}`;
    // A button that is really disabled would lose the keyboard's focus.
    this.#buttons[0].ariaDisabled = String(index === 0);
    this.#buttons[1].ariaDisabled = String(index === count - 1);
  }
}
