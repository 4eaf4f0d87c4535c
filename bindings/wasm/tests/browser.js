// The built page on loopback, in headless Chromium.

import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import path from "node:path";
import { chromium } from "playwright-core";

const DIST = path.join(import.meta.dirname, "../dist");
const TYPES = { ".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".wasm": "application/wasm" };

function findChromium() {
  const folders = process.env.PATH.split(path.delimiter);
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const places = names.flatMap((name) => folders.map((folder) => path.join(folder, name)));
  const found = process.env.CHROMIUM ?? places.find(existsSync);
  assert.ok(found, "Chromium is not on the PATH, and $CHROMIUM is not set");
  return found;
}

export async function start() {
  const server = createServer((request, response) => {
    const file = path.join(DIST, request.url === "/" ? "index.html" : path.normalize(request.url));
    if (!existsSync(file)) return response.writeHead(404).end();
    response.writeHead(200, { "content-type": TYPES[path.extname(file)] }).end(readFileSync(file));
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const origin = `http://127.0.0.1:${server.address().port}`;
  const browser = await chromium.launch({ executablePath: findChromium(), args: ["--disable-gpu", "--disable-quic"] });

  // Runs `use` on a new page, which must report no error and ask for nothing but its own files.
  async function withPage(use, options = {}) {
    const context = await browser.newContext({ viewport: { width: 1200, height: 900 }, ...options });
    const [page, complaints] = [await context.newPage(), []];
    page.setDefaultTimeout(60_000);
    page.on("pageerror", (error) => complaints.push(error.message));
    page.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
    context.on("request", (request) => {
      const isOwn = request.url().replace(/^blob:/, "").startsWith(origin) && request.method() === "GET";
      if (!isOwn) complaints.push(`a request for ${request.url()}`);
    });
    try {
      await page.goto(origin);
      await settled(page);
      await use(page);
      assert.deepEqual(complaints, []);
    } finally {
      await context.close();
    }
  }
  return { withPage, stop: () => browser.close().finally(() => server.close()) };
}

// The status line, once the page has caught up with its input.
export async function settled(page) {
  await page.waitForSelector('#result[aria-busy="false"]');
  return page.textContent("#status");
}

// Gives the files, by name, to the "document" or the "schema".
export async function choose(page, role, files) {
  const entry = ([name, content]) => ({ name, mimeType: "text/plain", buffer: Buffer.from(content) });
  await page.setInputFiles(`#${role}-file`, Object.entries(files).map(entry));
}

export async function download(page) {
  const [file] = await Promise.all([page.waitForEvent("download"), page.click("#download")]);
  return readFileSync(await file.path());
}
