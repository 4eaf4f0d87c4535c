// Where a document or a schema comes from: typed or pasted text, or files that were chosen or dropped.

import { button, find, make } from "./dom.js";

/**
 * A text area lays out all its text on the page's thread, so a longer paste is kept as a file.
 * @type {number}
 */
const LONGEST_TEXT = 200_000;

/**
 * Of a schema's files, the one that no other names, and among those the one that names the most.
 * @param {File[]} files
 * @returns {Promise<File | undefined>}
 */
async function likeliestMain(files) {
  if (files.length < 2) return files.at(0);
  const texts = await Promise.all(files.map((file) => file.text()));
  const quoted = texts.map((text) => new Set(text.match(/(?<=["'/\\])[^"'/\\<>\n]+\.\w+(?=["'])/g)));
  const ranked = files.map((file, index) => ({
    file,
    namedBy: quoted.filter((names, other) => other !== index && names.has(file.name)).length,
    names: files.filter((other) => quoted[index].has(other.name)).length,
  }));
  return ranked.sort((a, b) => a.namedBy - b.namedBy || b.names - a.names)[0].file;
}

export class Source {
  /** @type {HTMLTextAreaElement} */
  #text;
  /** @type {HTMLElement} */
  #list;
  /** @type {HTMLInputElement} */
  #chooser;
  /** @type {() => void} */
  #changed;
  /** @type {string} */
  #defaultName;
  /** @type {string} */
  #textName;
  /**
   * The main one first. If there are any, they stand in place of the text.
   * @type {File[]}
   */
  #files = [];
  /** @type {File | undefined} */
  #pasted;

  /**
   * @param {"document" | "schema"} role
   * @param {string} name The file name that stands for text.
   * @param {() => void} changed
   */
  constructor(role, name, changed) {
    this.#text = find(`#${role}-text`, HTMLTextAreaElement);
    this.#list = find(`#${role}-files`, HTMLElement);
    this.#chooser = find(`#${role}-file`, HTMLInputElement);
    [this.#defaultName, this.#textName, this.#changed] = [name, name, changed];
    this.#text.addEventListener("input", () => {
      if (!this.#text.value) this.#textName = name;
      changed();
    });
    this.#text.addEventListener("paste", (event) => this.#paste(event));
    this.#chooser.addEventListener("change", () => {
      this.add([...(this.#chooser.files ?? [])]);
      this.#chooser.value = "";
    });
  }

  /** @returns {File[]} The main one first. */
  get files() {
    return this.#text.value.trim() ? [new File([this.#text.value], this.#textName)] : this.#files;
  }

  /** @returns {boolean} Whether it came as characters, so that a declared encoding no longer applies. */
  get isText() {
    return this.#files.length === 0 || this.#files[0] === this.#pasted;
  }

  /**
   * @param {string} text
   * @param {string} name
   * @returns {void}
   */
  setText(text, name = this.#defaultName) {
    [this.#text.value, this.#textName] = [text, name];
    this.#setFiles([]);
  }

  /**
   * A file replaces the one of its name, or the only one where there can be no more.
   * @param {File[]} added
   * @returns {Promise<void>}
   */
  async add(added) {
    if (added.length === 0) return;
    const byName = new Map([...this.#files, ...added].map((file) => [file.name, file]));
    const files = this.#chooser.multiple ? [...byName.values()] : [added[0]];
    const main = await likeliestMain(files);
    this.#text.value = "";
    this.#setFiles(files.sort((a, b) => Number(b === main) - Number(a === main)));
  }

  /**
   * @param {ClipboardEvent} event
   * @returns {void}
   */
  #paste(event) {
    const text = event.clipboardData?.getData("text/plain") ?? "";
    if (text.length <= LONGEST_TEXT) return;
    event.preventDefault();
    const { value, selectionStart, selectionEnd } = this.#text;
    this.#pasted = new File([value.slice(0, selectionStart), text, value.slice(selectionEnd)], this.#defaultName);
    this.add([this.#pasted]);
  }

  /**
   * @param {File[]} files
   * @returns {void}
   */
  #setFiles(files) {
    this.#files = files;
    this.#text.hidden = files.length > 0;
    this.#list.replaceChildren(...files.map((file) => this.#row(file)));
    this.#changed();
  }

  /**
   * @param {File} file
   * @returns {HTMLElement}
   */
  #row(file) {
    const others = () => this.#files.filter((other) => other !== file);
    const size = make("span", { class: "quiet" }, `${file.size.toLocaleString("en")} bytes`);
    const label = make("label", {}, ` ${file.name} `, size);
    if (this.#files.length > 1) {
      const main = make("input", { type: "radio", name: "main", title: "The main file" });
      main.checked = file === this.#files[0];
      main.addEventListener("change", () => {
        this.#files = [file, ...others()];
        this.#changed();
      });
      label.prepend(main);
    }
    const remove = button("Remove", `Remove ${file.name}`, () => {
      this.#setFiles(others());
      this.#chooser.focus();
    });
    return make("li", {}, label, remove);
  }
}
