// The input or the result, one part at a time, with its edits marked.

/** @import { Engine } from "./engine.js" */
/** @import { Part, Side } from "./types.js" */
import { find, make } from "./dom.js";
import { Pager } from "./pager.js";

/**
 * @param {Part} part
 * @returns {HTMLElement[]}
 */
function lines(part) {
  let line = make("div", { "data-line": String(part.line) });
  const all = [line];
  for (const { text, edit, grade } of part.pieces) {
    const stretches = text.split(/\r\n|\r|\n/);
    // The grade's sign goes before the first visible character, if there is one.
    const signed = Math.max(0, stretches.findIndex((stretch) => stretch.trim()));
    stretches.forEach((stretch, index) => {
      if (index > 0) all.push((line = make("div", { "data-line": String(part.line + all.length) })));
      if (grade === undefined || index < signed || (index > signed && !stretch)) {
        if (stretch) line.append(stretch);
        return;
      }
      const indentation = text.includes("\n") && stretch.trim() ? stretch.search(/\S/) : 0;
      const attributes = { class: index > signed ? `${grade} continued` : grade, title: grade, "data-edit": `${edit}` };
      line.append(stretch.slice(0, indentation), make("mark", attributes, stretch.slice(indentation)));
    });
  }
  return line.hasChildNodes() ? all : all.slice(0, -1);
}

export class Pane {
  /** @type {Engine} */
  #engine;
  /** @type {Side} */
  #side;
  /** @type {HTMLElement} */
  #text;
  /** @type {Pager} */
  #pager;

  /**
   * @param {Engine} engine
   * @param {Side} side
   * @param {(edit: number) => void} choose Called for a click on a mark.
   */
  constructor(engine, side, choose) {
    [this.#engine, this.#side] = [engine, side];
    this.#text = find(`#${side} .text`, HTMLElement);
    const subject = side === "input" ? "input" : "result";
    this.#pager = new Pager(find(`#${side} .bar`, HTMLElement), subject, (index) => this.show(index));
    this.#text.addEventListener("click", ({ target }) => {
      if (target instanceof HTMLElement && target.matches("mark:not(.refusal)")) choose(Number(target.dataset.edit));
    });
  }

  /**
   * @param {number} index
   * @returns {Promise<void>}
   */
  async show(index) {
    const part = await this.#engine.ask("part", { side: this.#side, index });
    const all = lines(part);
    this.#text.style.setProperty("--digits", String(String(part.line + all.length).length));
    this.#text.replaceChildren(...all);
    if (part.index !== this.#pager.index) this.#text.scrollTop = 0;
    this.#pager.set(part.index, part.count);
  }

  /**
   * Outlines an edit's marks, and brings the first in which there is text to the middle.
   * @param {number} part
   * @param {number} edit
   * @returns {Promise<void>}
   */
  async jump(part, edit) {
    await this.show(part);
    const marks = [...this.#text.querySelectorAll("mark")].filter((mark) => mark.dataset.edit === String(edit));
    marks.forEach((mark) => mark.classList.add("current"));
    const first = marks.find((mark) => mark.textContent) ?? marks.at(0);
    if (first) this.#text.scrollTop = first.offsetTop - this.#text.clientHeight / 2;
  }
}
