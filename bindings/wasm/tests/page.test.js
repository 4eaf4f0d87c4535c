// The page as a user meets it.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { gzipSync } from "node:zlib";
import { choose, download, settled, start } from "./browser.js";

const { withPage, stop } = await start();
after(stop);

const shown = async (page, side) => (await page.locator(`#${side} .text > div`).allTextContents()).join("\n");
const marked = (page, selector) => page.locator(selector).allTextContents();

async function sample(page, name) {
  await page.getByRole("button", { name }).click();
  return settled(page);
}

async function isInView(page, side) {
  const mark = await page.locator(`#${side} mark.current`).first().boundingBox();
  const pane = await page.locator(`#${side} .text`).boundingBox();
  return mark.y >= pane.y && mark.y < pane.y + pane.height;
}

test("a repair is marked on both sides, and the loss is listed first", () => withPage(async (page) => {
  await page.fill("#schema-text", "<!ELEMENT a (b*)> <!ELEMENT b (#PCDATA)>");
  await page.fill("#document-text", "<a>\n<b>Research & development of new ways to say it</b>\n<x>é</x>\n</a>");
  assert.match(await settled(page), /^Now valid, after 1 loss and 1 sure edit\./);
  assert.deepEqual(await marked(page, "#edits li mark"), ["loss", "sure"]);
  assert.deepEqual(await marked(page, "#input mark.loss"), ["<x>é</x>"]);
  assert.deepEqual(await marked(page, "#output mark.loss"), ["<!--xmlrepair: <x>é</x> -->"]);
  assert.deepEqual(await marked(page, "#output mark.sure"), ["&amp;"]);
  assert.equal(await shown(page, "input"), await page.inputValue("#document-text"));
  assert.equal(await shown(page, "output"), String(await download(page)));

  await page.click("#input mark.sure");
  assert.match(await page.textContent("#edits [aria-current]"), /sure line 2 .*&amp;/);
}));

test("strict turns a loss into a refusal that names and marks its place", () => withPage(async (page) => {
  assert.match(await sample(page, "Books"), /^Now valid, after 1 loss/);
  await page.check("#strict");
  assert.match(await settled(page), /^Refused: line 6.*shelf/);
  assert.equal(await page.locator('#input [data-line="6"] mark.refusal').count(), 1);
  assert.equal(await shown(page, "output"), "");
  assert.ok(await page.isDisabled("#download"));
  assert.match(await page.textContent("#command"), /^xmlrepair --schema books\.dtd --strict /);
}));

test("a guess and a loss are refused until their switches are on", () => withPage(async (page) => {
  await page.fill("#document-text", "<a><b name=New York/>");
  assert.match(await settled(page), /^Refused: .*--allow guess,loss permits/);
  await page.check("#guess");
  assert.match(await settled(page), /^Refused: .*--allow loss permits/);
  await page.check("#loss");
  assert.match(await settled(page), /^Now well-formed, after 1 loss and 1 guess/);
  assert.match(await page.textContent("#command"), /^xmlrepair --allow guess,loss /);
}));

test("the other samples show what they promise", () => withPage(async (page) => {
  assert.match(await sample(page, "Payments"), /^Now valid/);
  assert.match(await shown(page, "output"), /"EUR"[^]*DE00123456789012345678[^]*1250\.50/);
  assert.match(await sample(page, "no schema"), /^Now well-formed/);
  assert.match(await shown(page, "output"), /name="New York"[^]*harbour<\/note>/);
  assert.match(await sample(page, "A refusal"), /^Refused: .*conflict/);
}));

test("a schema of two files asks for the missing one, and finds the main one", () => withPage(async (page) => {
  const xsd = (body) => `<?xml version="1.0" encoding="ISO-8859-1"?>
    <x:schema xmlns:x="http://www.w3.org/2001/XMLSchema">${body}</x:schema>`;
  const main = xsd('<x:include schemaLocation="parts/types.xsd"/><x:element name="größe" type="Size"/>');
  const types = xsd('<x:simpleType name="Size"><x:restriction base="x:decimal"/></x:simpleType>');
  await page.fill("#document-text", "<größe>4,5</größe>");
  await choose(page, "schema", { "main.xsd": Buffer.from(main, "latin1") });
  assert.match(await settled(page), /^The schema cannot be used: .*add types\.xsd/);
  await page.getByRole("button", { name: "Remove main.xsd" }).click();
  await choose(page, "schema", { "types.xsd": types, "main.xsd": Buffer.from(main, "latin1") });
  await settled(page);
  assert.equal(String(await download(page)), "<größe>4.5</größe>");
  assert.match(await page.textContent("#command"), /--schema main\.xsd/);
  await page.getByLabel("types.xsd").first().check();
  assert.doesNotMatch(await settled(page), /valid,/);
}));

test("markup in a document, a message or a file name stays text", () => withPage(async (page) => {
  const attack = "<script>window.ran = 1</script><img src=x onerror='window.ran = 1'>";
  await page.check("#guess");
  await choose(page, "document", { "<img src=x>.xml": `<html>${attack}<p a="${attack}"/></html>` });
  assert.match(await settled(page), /^Now well-formed/);
  assert.ok((await shown(page, "input")).includes(attack));
  await choose(page, "schema", { "a.dtd": `<!ELEMENT html EMPTY> ${attack}` });
  assert.match(await settled(page), /^The schema cannot be used/);
  assert.equal(await page.locator("body script, body img").count(), 0);
  assert.equal(await page.evaluate(() => window.ran), undefined);
}));

test("pasted text is already decoded, and a file is not", () => withPage(async (page) => {
  const text = '<?xml version="1.0" encoding="ISO-8859-15"?><a>é</a>';
  await page.fill("#document-text", text);
  await settled(page);
  assert.match(String(await download(page)), /"UTF-8"\?><a>é</i);
  await choose(page, "document", { "a.xml.gz": gzipSync(Buffer.from(text.replace("é", "\xa4 &"), "latin1")) });
  await settled(page);
  assert.match(await shown(page, "input"), /<a>€ &</);
  assert.deepEqual(await marked(page, "#input mark"), ["&"]);
}));

test("files that are dropped together go to the document and the schema", () => withPage(async (page) => {
  const dataTransfer = await page.evaluateHandle(() => {
    const transfer = new DataTransfer();
    transfer.items.add(new File(["element a { element b { text } }"], "a.rnc"));
    transfer.items.add(new File(["<a><B>1</B></a>"], "my feed.xml"));
    return transfer;
  });
  await page.dispatchEvent("h1", "drop", { dataTransfer });
  await settled(page);
  assert.equal(await shown(page, "output"), "<a><b>1</b></a>");
  assert.equal(await page.textContent("#command"), "xmlrepair --schema a.rnc -o 'my feed.repaired.xml' 'my feed.xml'");
}));

test("a wrong flag or value is named", () => withPage(async (page) => {
  await page.fill("#document-text", "<a/>");
  const complaints = { "--log x": /no flag --log/, "--root": /needs a value/, "--costs no": /costs/ };
  for (const [flags, complaint] of Object.entries(complaints)) {
    await page.fill("#flags", flags);
    assert.match(await settled(page), complaint);
    assert.ok(await page.isDisabled("#download"));
  }
}));

test("of 10 MB only a part is laid out, and the list jumps to its end", () => withPage(async (page) => {
  const records = "  <b>Fish & chips, and a few more words to fill the line</b>\n".repeat(170_000);
  await choose(page, "schema", { "a.dtd": "<!ELEMENT a (b*)> <!ELEMENT b (#PCDATA)>" });
  await choose(page, "document", { "a.xml": `<a>\n${records}<x>last</x></a>` });
  assert.match(await settled(page), /1 loss and 170,000 sure edits/);
  assert.ok((await page.locator("*").count()) < 5000);
  await page.locator("#edits li button").first().click();
  assert.equal(await page.textContent("#input mark.current"), "<x>last</x>");
  assert.ok((await isInView(page, "input")) && (await isInView(page, "output")));
  await page.getByRole("button", { name: "Next part of the edits" }).click();
  await page.waitForSelector("#edits :text('line 101')");
  const kept = "<!--xmlrepair: <x>last</x> -->";
  assert.ok(String(await download(page)) === `<a>\n${records.replaceAll("&", "&amp;")}${kept}</a>`);
}));

test("a long paste becomes a file, and a change replaces the repair under way", () => withPage(async (page) => {
  await page.evaluate(() => {
    const clipboardData = new DataTransfer();
    clipboardData.setData("text/plain", `<a>${"<b>R&D</b>".repeat(1_000_000)}</a>`);
    document.querySelector("#document-text").dispatchEvent(new ClipboardEvent("paste", { clipboardData }));
  });
  await page.waitForSelector("#status:text('Repairing')");
  assert.match(await page.textContent("#document-files"), /10,000,007 bytes/);
  assert.match(await sample(page, "Books"), /^Now valid, after 1 loss/);
}));

test("the keyboard reaches a sample, the switch, an edit and the download", () => withPage(async (page) => {
  async function tabTo(selector) {
    for (let presses = 0; !(await page.locator(`${selector}:focus`).count()); presses++) {
      assert.ok(presses < 40, `Tab does not reach ${selector}`);
      await page.keyboard.press("Tab");
    }
  }
  await tabTo("#samples button:nth-of-type(2)");
  await page.keyboard.press("Enter");
  await tabTo("#document-file");
  await tabTo("#strict");
  await page.keyboard.press("Space");
  await settled(page);
  assert.match(await page.textContent("#command"), /--strict/);
  await page.keyboard.press("Space");
  await settled(page);
  await tabTo("#download");
  await Promise.all([page.waitForEvent("download"), page.keyboard.press("Enter")]);
  await tabTo("#edits li button");
  await page.keyboard.press("Enter");
  await page.waitForSelector("#output mark.current");
}));

test("a phone in dark mode has a dark page of its width, and signs for the grades", () => withPage(async (page) => {
  await sample(page, "Books");
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
  const background = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  assert.ok(background.match(/\d+/g).every((channel) => channel < 64), background);
  const signsOf = (marks) => marks.map((mark) => getComputedStyle(mark, "::before").content);
  const signs = await page.$$eval(".legend mark", signsOf);
  assert.equal(new Set(signs).size, 3);
}, { viewport: { width: 360, height: 740 }, colorScheme: "dark" }));
