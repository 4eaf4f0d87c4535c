// node tests/screenshot.js: takes docs/page.png again.

import path from "node:path";
import { settled, start } from "./browser.js";

const { withPage, stop } = await start();
await withPage(async (page) => {
  await page.getByRole("button", { name: "Books" }).click();
  await settled(page);
  const result = page.locator("#result");
  await result.evaluate((element) => {
    Object.assign(element.style, { padding: "0.7rem 1rem", border: "none" });
    element.querySelectorAll(".text").forEach((box) => (box.style.height = "17.5rem"));
    element.querySelector("ol").style.maxHeight = "none";
  });
  await result.screenshot({ path: path.join(import.meta.dirname, "../../../docs/page.png") });
}, { viewport: { width: 1100, height: 900 } }).finally(stop);
