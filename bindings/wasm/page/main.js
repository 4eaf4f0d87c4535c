// Repairs again whenever the document, the schema or a flag changes.

import { button, find } from "./dom.js";
import { acceptDrops } from "./drop.js";
import { Engine } from "./engine.js";
import { join, parse, split } from "./flags.js";
import { Result, resultName } from "./result.js";
import { SAMPLES } from "./samples.js";
import { Source } from "./source.js";

/**
 * How long typing must pause before a repair starts.
 * @type {number}
 */
const PAUSE_MS = 200;

const engine = new Engine();
const result = new Result(engine);
const documentSource = new Source("document", "document.xml", changed);
const schemaSource = new Source("schema", "schema", changed);
const strict = find("#strict", HTMLInputElement);
const permissions = ["#guess", "#loss"].map((id) => find(id, HTMLInputElement));
const moreFlags = find("#flags", HTMLInputElement);
let changes = 0;

/** @returns {void} */
function changed() {
  engine.cancel();
  result.wait();
  const change = ++changes;
  const isLatest = () => change === changes;
  setTimeout(async () => {
    try {
      if (isLatest()) await repair(isLatest);
    } catch (error) {
      result.say(`The repair stopped: ${error instanceof Error ? error.message : error}`, "refusal");
    }
  }, PAUSE_MS);
}

/**
 * @param {File} file
 * @returns {Promise<string[]>} The flags that the controls stand for.
 */
async function flagsFor(file) {
  const words = split(moreFlags.value);
  if (strict.checked && !words.includes("--strict")) words.unshift("--strict");
  const allowed = permissions.filter((box) => box.checked).map((box) => box.id);
  if (allowed.length > 0) words.unshift("--allow", allowed.join(","));
  const declaresOther = /<\?xml[^>]*encoding\s*=\s*["'](?!utf-8["'])/i.test(await file.slice(0, 1024).text());
  const isGiven = words.some((word) => word.startsWith("--encoding"));
  return documentSource.isText && declaresOther && !isGiven ? [...words, "--encoding", "utf-8"] : words;
}

/**
 * @param {() => boolean} isLatest Whether nothing has changed since the call.
 * @returns {Promise<void>}
 */
async function repair(isLatest) {
  const [file, schema] = [documentSource.files.at(0), schemaSource.files];
  if (!file) return result.say("Paste a document, choose a file or try a sample.", "");
  const words = await flagsFor(file);
  if (!isLatest()) return;
  const flags = parse(words);
  if (flags.doctype && schema.length > 0) throw new Error("`--doctype` stands in place of a schema");
  /** @type {(name: string) => string} */
  const path = (name) => (name.startsWith("-") ? `./${name}` : name);
  const named = schema.length > 0 ? ["--schema", path(schema[0].name)] : [];
  const command = join(["xmlrepair", ...named, ...words, "-o", path(resultName(file.name)), path(file.name)]);
  await result.show({ document: file, schema, flags }, command);
}

for (const sample of SAMPLES) {
  const load = () => {
    moreFlags.value = "";
    for (const box of permissions) box.checked = box.id === sample.allow;
    documentSource.setText(sample.document);
    schemaSource.setText(sample.schema?.text ?? "", sample.schema?.name);
  };
  find("#samples", HTMLElement).append(button(sample.title, sample.title, load));
}
acceptDrops(documentSource, schemaSource);
for (const box of [strict, ...permissions]) box.addEventListener("change", changed);
moreFlags.addEventListener("input", changed);
changed();
