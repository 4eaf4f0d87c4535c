// The list of edits, which the module has sorted with the losses first.

/** @import { Engine } from "./engine.js" */
/** @import { Edit } from "./types.js" */
import { find, make } from "./dom.js";
import { Pager } from "./pager.js";

/** @type {number} */
const EDITS_IN_A_PART = 100;

/**
 * A message, with what it has between backticks set as code.
 * @param {string} message
 * @returns {Array<Node | string>}
 */
export function typeset(message) {
  return message.split(/`([^`]*)`/).map((text, index) => (index % 2 ? make("code", {}, text) : text));
}

export class EditList {
  /** @type {Engine} */
  #engine;
  /** @type {(edit: Edit) => void} */
  #jump;
  /** @type {HTMLElement} */
  #list = find("#edits ol", HTMLElement);
  /** @type {Pager} */
  #pager = new Pager(find("#edits .bar", HTMLElement), "edits", (index) => this.#show(index));
  /** @type {number} */
  #count = 0;

  /**
   * @param {Engine} engine
   * @param {(edit: Edit) => void} jump Called for the edit that the user chooses.
   */
  constructor(engine, jump) {
    [this.#engine, this.#jump] = [engine, jump];
  }

  /**
   * @param {number} count The edits of a new repair.
   * @returns {Promise<void>}
   */
  async reset(count) {
    this.#count = count;
    find("#edits", HTMLElement).hidden = count === 0;
    await this.#show(0);
  }

  /**
   * @param {number} edit
   * @returns {Promise<void>}
   */
  async choose(edit) {
    await this.#show(Math.floor(edit / EDITS_IN_A_PART));
    const row = this.#list.querySelectorAll("button")[edit % EDITS_IN_A_PART];
    row.focus();
    row.click();
  }

  /**
   * @param {number} index
   * @returns {Promise<void>}
   */
  async #show(index) {
    const edits = await this.#engine.ask("edits", { first: index * EDITS_IN_A_PART, count: EDITS_IN_A_PART });
    this.#list.replaceChildren(...edits.map((edit) => make("li", {}, this.#row(edit))));
    this.#list.scrollTop = 0;
    this.#pager.set(index, Math.ceil(this.#count / EDITS_IN_A_PART));
  }

  /**
   * @param {Edit} edit
   * @returns {HTMLButtonElement}
   */
  #row(edit) {
    const rival = edit.rival ? ` (or: ${edit.rival})` : "";
    const row = make(
      "button",
      { type: "button", title: `${edit.kind} at ${edit.path}` },
      make("mark", { class: edit.grade }, edit.grade),
      make("span", { class: "quiet" }, ` line ${edit.line} `),
      make("span", {}, ...typeset(`${edit.fault}: ${edit.mend}${rival}`)),
    );
    row.addEventListener("click", () => {
      this.#list.querySelector("[aria-current]")?.removeAttribute("aria-current");
      row.ariaCurrent = "true";
      this.#jump(edit);
    });
    return row;
  }
}
