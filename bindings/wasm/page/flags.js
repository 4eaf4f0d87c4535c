// From the words of a command line to the module's settings, and back to a line for a shell.

/** @import { Flags } from "./types.js" */

/** @type {Record<string, "switch" | "word" | "number" | "list" | "pairs">} */
const FORMS = {
  strict: "switch", discard: "switch", doctype: "switch", embedded: "switch", multi: "switch",
  root: "word", costs: "word", missing: "word", dates: "word", decimal: "word", encoding: "word", window: "word",
  framing: "word", "max-edits": "number", "max-loss": "word",
  allow: "list", unwrap: "list", wrap: "list", deny: "list", keep: "list",
  rename: "pairs", default: "pairs", limit: "pairs",
};

/**
 * The words of a line, in which quotes keep white space.
 * @param {string} line
 * @returns {string[]}
 */
export function split(line) {
  const words = line.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? [];
  return words.map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));
}

/**
 * @param {string[]} words
 * @returns {string}
 */
export function join(words) {
  return words.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(" ");
}

/**
 * @param {string} text
 * @returns {[string, string | undefined]} What is before the first `=`, and after it.
 */
function halves(text) {
  const at = text.indexOf("=");
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
}

/**
 * Throws for a flag that the page does not have. The module judges the values.
 * @param {string[]} words
 * @returns {Flags}
 */
export function parse(words) {
  /** @type {Record<string, unknown>} */
  const all = {};
  const rest = [...words];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const [flag, attached] = halves(word);
    const name = flag.slice(2);
    if (!flag.startsWith("--") || !Object.hasOwn(FORMS, name)) {
      throw new Error(`the page has no flag \`${flag}\`. It has --${Object.keys(FORMS).sort().join(", --")}`);
    }
    if (FORMS[name] === "switch") {
      if (attached !== undefined) throw new Error(`\`${flag}\` takes no value`);
      all[name] = true;
      continue;
    }
    const value = attached ?? rest.shift();
    if (value === undefined) throw new Error(`\`${flag}\` needs a value`);
    if (FORMS[name] === "list") {
      all[name] = [all[name] ?? [], ["allow", "deny"].includes(name) ? value.split(",") : value].flat();
    } else if (FORMS[name] === "pairs") {
      const [left, right] = halves(value);
      if (right === undefined) throw new Error(`\`${flag}\` needs a value of the form NAME=VALUE`);
      all[name] = Object.assign(all[name] ?? {}, { [left]: right });
    } else {
      all[name] = FORMS[name] === "number" && /^\d+$/.test(value) ? Number(value) : value;
    }
  }
  const { doctype, embedded, ...settings } = all;
  return { doctype: doctype === true, embedded: embedded === true, settings };
}
