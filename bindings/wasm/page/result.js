// What a repair came to: the verdict, both texts, the edits and the download.

/** @import { Engine } from "./engine.js" */
/** @import { Edit, Grade, Job, Refusal, Repaired } from "./types.js" */
import { find, make } from "./dom.js";
import { EditList, typeset } from "./edits.js";
import { Pane } from "./pane.js";

/** @type {Record<Refusal["cause"], string>} */
const REFUSALS = {
  usage: "Check the flags",
  schema: "The schema cannot be used",
  limit: "Past a limit",
  document: "Refused",
};

/** @type {Array<[Grade, string, string]>} */
const GRADES = [["loss", "loss", "losses"], ["guess", "guess", "guesses"], ["sure", "sure edit", "sure edits"]];

/**
 * @param {Repaired} repaired
 * @param {Job} job
 * @returns {string}
 */
function verdict({ grades, dropped, data }, job) {
  const counts = GRADES.filter(([grade]) => grades[grade] > 0)
    .map(([grade, one, many]) => `${grades[grade].toLocaleString("en")} ${grades[grade] === 1 ? one : many}`);
  const state = job.schema.length > 0 || job.flags.doctype ? "valid" : "well-formed";
  if (counts.length === 0) return `The document is ${state} as it is.`;
  const share = (100 * dropped) / data;
  const fate = job.flags.settings.discard ? "left out" : "set aside";
  const lost = dropped > 0 ? ` ${share < 0.1 ? "Under 0.1" : share.toFixed(1)}% of the data is ${fate}.` : "";
  return `Now ${state}, after ${new Intl.ListFormat("en-GB").format(counts)}.${lost}`;
}

/**
 * @param {string} name The document's.
 * @returns {string}
 */
export function resultName(name) {
  return name.replace(/\.gz$/, "").replace(/(\.[^.]*)?$/, (extension) => `.repaired${extension || ".xml"}`);
}

export class Result {
  /** @type {Engine} */
  #engine;
  /** @type {Pane} */
  #input;
  /** @type {Pane} */
  #output;
  /** @type {EditList} */
  #edits;
  /** @type {HTMLElement} */
  #section = find("#result", HTMLElement);
  /** @type {HTMLElement} */
  #views = find("#views", HTMLElement);
  /** @type {HTMLButtonElement} */
  #download = find("#download", HTMLButtonElement);

  /** @param {Engine} engine */
  constructor(engine) {
    this.#engine = engine;
    this.#edits = new EditList(engine, (edit) => this.#jump(edit));
    this.#input = new Pane(engine, "input", (edit) => this.#edits.choose(edit));
    this.#output = new Pane(engine, "output", (edit) => this.#edits.choose(edit));
  }

  /**
   * What is shown no longer belongs to the input.
   * @returns {void}
   */
  wait() {
    this.#section.ariaBusy = "true";
    this.#views.inert = this.#download.disabled = true;
  }

  /**
   * Shows a message in place of a result.
   * @param {string} message
   * @param {"" | "refusal"} tone
   * @returns {void}
   */
  say(message, tone) {
    this.#views.hidden = true;
    this.#finish(message, tone, []);
  }

  /**
   * @param {Job} job
   * @param {string} command The line that does the same.
   * @returns {Promise<void>}
   */
  async show(job, command) {
    this.#setStatus("Repairing…", "");
    const summary = await this.#engine.ask("repair", job);
    find("#command", HTMLElement).textContent = command;
    this.#views.hidden = false;
    if ("refusal" in summary) {
      const { cause, message, part, hasPlace } = summary.refusal;
      const place = hasPlace ? this.#input.jump(part, 0) : this.#input.show(0);
      await Promise.all([place, this.#output.show(0), this.#edits.reset(0)]);
      this.#finish(`${REFUSALS[cause]}: ${message}`, "refusal", []);
    } else {
      const { sure, guess, loss } = summary.grades;
      await Promise.all([this.#input.show(0), this.#output.show(0), this.#edits.reset(sure + guess + loss)]);
      this.#download.onclick = () => this.#save(resultName(job.document.name));
      this.#download.disabled = false;
      this.#finish(verdict(summary, job), "", summary.notes);
    }
  }

  /**
   * @param {string} message
   * @param {"" | "refusal"} tone
   * @returns {void}
   */
  #setStatus(message, tone) {
    const status = find("#status", HTMLElement);
    status.replaceChildren(...typeset(message));
    status.className = tone;
  }

  /**
   * @param {string} message
   * @param {"" | "refusal"} tone
   * @param {string[]} notes
   * @returns {void}
   */
  #finish(message, tone, notes) {
    this.#section.ariaBusy = "false";
    this.#views.inert = false;
    this.#setStatus(message, tone);
    find("#notes", HTMLElement).replaceChildren(...notes.map((note) => make("li", {}, ...typeset(note))));
  }

  /**
   * @param {Edit} edit
   * @returns {Promise<void>}
   */
  async #jump(edit) {
    await Promise.all([this.#input.jump(edit.inputPart, edit.index), this.#output.jump(edit.outputPart, edit.index)]);
    find("#views .columns", HTMLElement).scrollIntoView({ block: "nearest" });
  }

  /**
   * @param {string} name
   * @returns {Promise<void>}
   */
  async #save(name) {
    const address = URL.createObjectURL(await this.#engine.ask("output", null));
    make("a", { href: address, download: name }).click();
    // A browser does not say when it has read the file.
    setTimeout(() => URL.revokeObjectURL(address), 60_000);
  }
}
