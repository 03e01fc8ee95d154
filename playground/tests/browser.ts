// Opens the built page in Chromium, from its file, with no network.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type Browser, chromium, type Page } from "playwright-core";

export const ADDRESS = new URL("../dist/index.html", import.meta.url).href;

/** In milliseconds. Every wait is for something to appear, so a quick machine never waits this long. */
const PATIENCE = 120_000;

export function launch(): Promise<Browser> {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const paths = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) =>
    folders.map((it) => join(it, name)),
  );
  const executablePath = process.env.CHROMIUM ?? paths.find(existsSync);
  assert(executablePath, "Chromium is neither on the PATH nor named by CHROMIUM");
  return chromium.launch({ executablePath, timeout: PATIENCE });
}

type Settings = Parameters<Browser["newContext"]>[0];

/** Runs `work` on the page with a new profile. Fails if the page throws, breaks its policy or asks for anything. */
export async function visit(browser: Browser, work: (page: Page) => Promise<void>, settings?: Settings): Promise<void> {
  const context = await browser.newContext({ offline: true, ...settings });
  context.setDefaultTimeout(PATIENCE);
  const troubles: string[] = [];
  context.on("weberror", (error) => troubles.push(String(error.error())));
  context.on("console", (message) => message.type() === "error" && troubles.push(message.text()));
  context.on("request", (request) => {
    if (!request.url().startsWith(ADDRESS) && !request.url().startsWith("blob:")) troubles.push(request.url());
  });
  try {
    const page = await context.newPage();
    await page.goto(ADDRESS);
    await shows(page, "#status", "Compiled");
    await work(page);
    assert.deepEqual(troubles, []);
  } finally {
    await context.close();
  }
}

/** Waits until something that matches the selector holds the text. */
export async function shows(page: Page, selector: string, text: string | RegExp): Promise<void> {
  await page.locator(selector, { hasText: text }).first().waitFor();
}

export async function write(page: Page, editor: "program" | "rules", text: string): Promise<void> {
  if (editor === "rules") await page.click("#rules-tab");
  await page.click(`#${editor} .cm-content`);
  await page.keyboard.press("ControlOrMeta+A");
  await page.keyboard.insertText(text);
}

export async function textOf(page: Page, editor: "program" | "rules"): Promise<string> {
  return (await page.locator(`#${editor} .cm-line`).allTextContents()).join("\n");
}

/** Runs a program to its end, and gives what is shown of its result or its fault. */
export async function run(page: Page, program?: string): Promise<string> {
  if (program !== undefined) await write(page, "program", program);
  await page.click("#run");
  await shows(page, "#status", /^(Compiled|Failed)/);
  return (await page.locator("#result :is(.form, .failure)").allTextContents()).join("").trim();
}
