// For each of the crate's cases, the page gives what the command line that it shows gives.

import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { after, test } from "node:test";
import { parse } from "smol-toml";
import { join } from "../page/flags.js";
import { choose, download, settled, start } from "./browser.js";

const CASES = path.join(import.meta.dirname, "../../../tests/cases");
const COMMAND = path.resolve(process.env.XMLREPAIR ?? assert.fail("$XMLREPAIR must name the command"));

const { withPage, stop } = await start();
after(stop);

function bytes({ input, encoding }) {
  const label = encoding?.replace("latin-1", "latin1");
  return label ? execFileSync("iconv", ["-f", "utf-8", "-t", label], { input }) : Buffer.from(input);
}

function runCommand(line, files) {
  const cwd = mkdtempSync(path.join(tmpdir(), "xmlrepair-"));
  try {
    for (const [name, content] of Object.entries(files)) writeFileSync(path.join(cwd, name), content);
    const { status, stderr } = spawnSync("sh", ["-c", line.replace("xmlrepair", join([COMMAND]))], { cwd });
    return { stderr: String(stderr), output: status === 0 && readFileSync(path.join(cwd, "in.repaired.xml")) };
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

async function compare(page, folder, item, flags) {
  const document = { "in.xml": bytes(item) };
  const schema = item.schema ? { [item.schema]: readFileSync(path.join(CASES, folder, item.schema)) } : {};
  for (const remove of await page.locator("#schema-files button").all()) await remove.click();
  await choose(page, "schema", schema);
  await choose(page, "document", document);
  await page.fill("#flags", join([...flags, ...(item.args ?? [])]));
  const status = await settled(page);
  const { stderr, output } = runCommand(await page.textContent("#command"), { ...document, ...schema });
  if (output) return assert.equal((await download(page)).toString("latin1"), output.toString("latin1"));
  assert.ok(await page.isDisabled("#download"));
  const cause = status.replace(/^.*?: /, "").replace(/^line (\d+), column (\d+)/, "$1:$2");
  const said = stderr.replaceAll("`", "").replaceAll("\n  ", "; ").replace(/; --quarantine [^;\n]*/, "");
  assert.ok(said.includes(cause), `the page says ${cause}, and the command ${stderr}`);
}

for (const folder of [".", "meaning", "markup"]) {
  test(`the cases in ${path.join("tests/cases", folder)}`, (group) => withPage(async (page) => {
    for (const item of parse(readFileSync(path.join(CASES, folder, "cases.toml"), "utf8")).case) {
      const flags = folder === "." ? [] : ["--allow", "guess,loss", "--discard"];
      await group.test(item.name, () => compare(page, folder, item, flags));
    }
  }));
}
