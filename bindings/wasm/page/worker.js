// Runs the module and keeps the latest repair, so that the page's thread only ever sees parts of it.

/** @import { Answer, Calls, Question } from "./types.js" */
import load, { Repair } from "./wasm/xmlrepair.js";

const loaded = load();
/** @type {Repair | undefined} */
let repair;

/** @returns {Repair} */
function latest() {
  if (!repair) throw new Error("nothing has been repaired");
  return repair;
}

/**
 * The text of a schema's file, by its byte-order mark, else as UTF-8, else by its declaration.
 * @param {File} file
 * @returns {Promise<string>}
 */
async function decode(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    const start = new TextDecoder("windows-1252").decode(bytes.subarray(0, 200));
    const declared = /^<\?xml[^>]*encoding\s*=\s*["'](?!utf-?8)([\w.-]+)/i.exec(start);
    return new TextDecoder(declared?.[1] ?? "windows-1252").decode(bytes);
  }
}

/** @type {Calls} */
const calls = {
  async repair({ document, schema, flags }) {
    const files = Object.fromEntries(await Promise.all(schema.map(async (file) => [file.name, await decode(file)])));
    const bytes = new Uint8Array(await document.arrayBuffer());
    await loaded;
    repair?.free();
    repair = undefined;
    repair = new Repair(bytes, JSON.stringify({ schema: schema[0]?.name, files, ...flags }));
    return JSON.parse(repair.summary());
  },
  async part({ side, index }) {
    return JSON.parse(side === "input" ? latest().inputPart(index) : latest().outputPart(index));
  },
  async edits({ first, count }) {
    return JSON.parse(latest().edits(first, count));
  },
  async output() {
    return new Blob([/** @type {Uint8Array<ArrayBuffer>} */ (latest().output())], { type: "application/octet-stream" });
  },
};

addEventListener("message", async (/** @type {MessageEvent<Question>} */ { data: { id, call, argument } }) => {
  /** @type {Answer} */
  const answer = await calls[call](/** @type {never} */ (argument)).then(
    (value) => ({ id, value }),
    (error) => ({ id, failure: String(error) }),
  );
  postMessage(answer);
});
