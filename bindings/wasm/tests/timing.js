// node tests/timing.js: how long the page takes for 10 MB, and the longest time for which it does not respond.

import { choose, settled, start } from "./browser.js";

const DOCUMENTS = {
  "170,000 lines with an edit each": "  <b>Fish & chips, and a few more words to fill the line</b>\n".repeat(170_000),
  "One line with a million edits": "<b>R&D</b>".repeat(1_000_000),
};

const { withPage, stop } = await start();
try {
  console.log("| 10 MB | Until the result | Longest pause |\n|---|--:|--:|");
  for (const [name, records] of Object.entries(DOCUMENTS)) {
    await withPage(async (page) => {
      await choose(page, "schema", { "a.dtd": "<!ELEMENT a (b*)> <!ELEMENT b (#PCDATA)>" });
      await page.evaluate(() => {
        let last = performance.now();
        window.longest = 0;
        setInterval(() => {
          window.longest = Math.max(window.longest, performance.now() - last);
          last = performance.now();
        }, 5);
        // The clock starts once the test has handed the file over, which takes it longer than a user.
        const restart = () => ([window.began, last, window.longest] = [performance.now(), performance.now(), 0]);
        document.querySelector("#document-file").addEventListener("change", restart);
      });
      await choose(page, "document", { "a.xml": `<a>${records}</a>` });
      await page.waitForSelector("#status:has-text('000 sure edits')");
      await settled(page);
      const [time, pause] = await page.evaluate(() => [performance.now() - window.began, window.longest]);
      console.log(`| ${name} | ${(time / 1000).toFixed(1)} s | ${pause.toFixed(0)} ms |`);
    });
  }
} finally {
  await stop();
}
