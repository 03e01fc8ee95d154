// Uses the page as a visitor does.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import type { Browser, Page } from "playwright-core";
import { ADDRESS, launch, run, shows, textOf, visit, write } from "./browser.ts";

let browser: Browser;
before(async () => {
  browser = await launch();
});
after(() => browser.close());

function onPage(name: string, work: (page: Page) => Promise<void>, settings?: Parameters<typeof visit>[2]): void {
  test(name, () => visit(browser, work, settings));
}

async function linkOf(page: Page): Promise<string> {
  await page.click("#share");
  await page.locator("#link").waitFor();
  const link = await page.inputValue("#link");
  await page.keyboard.press("Escape");
  return link;
}

async function drop(page: Page, name: string, bytes: Buffer): Promise<void> {
  const dataTransfer = await page.evaluateHandle(
    ([name, bytes]) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([new Uint8Array(bytes)], name));
      return transfer;
    },
    [name, [...bytes]] as const,
  );
  await page.dispatchEvent("#program .cm-content", "drop", { dataTransfer });
  await shows(page, "#files", name);
}

onPage("every example runs, with no diagnostic", async (page) => {
  // The squares of 1, 3 … 39 add up to 20 * 39 * 41 / 3.
  await shows(page, "#printed", "mean: 533.0");
  const names = await page.locator("#menu optgroup[label=Examples] option").allTextContents();
  assert(names.length >= 8);
  for (const name of names) {
    await page.selectOption("#menu", name);
    await run(page);
    assert.match(await page.innerText("#status"), /^Compiled/, name);
    assert.equal(await page.locator("#printed .message, #problems *").count(), 0, name);
  }
});

onPage("the editor colours, checks, explains, completes and formats", async (page) => {
  await write(page, "program", 'let s = "é😀" # note\nlen(s) + summ([1])');
  await shows(page, "#program .literal", '"é😀"');
  await shows(page, "#program .comment", /^# note$/);
  await shows(page, "#program .cm-lintRange-error", /^summ$/);
  await shows(page, "#problems", "unknown name `summ`");

  await write(page, "program", "map([1,2],$*3)");
  await page.locator("#problems button").waitFor({ state: "detached" });
  await page.click("#format");
  await shows(page, "#program .cm-line", "map([1, 2], $ * 3)");
  await page.hover("#program .hole");
  await shows(page, ".help", "x -> x * 3");

  await write(page, "program", "permuta");
  await page.keyboard.press("Control+Space");
  await page.locator(".cm-tooltip-autocomplete li", { hasText: "permutations" }).click();
  await shows(page, "#program .cm-line", /^permutations$/);
});

onPage("a fault of the run is shown with its place, after what was printed", async (page) => {
  assert.match(await run(page, 'print("before")\n1 // len(args())'), /^error\[zero-division\].*main\.dol:2:3/s);
  assert.equal(await page.textContent("#printed"), "before\n");
  await shows(page, "#program .cm-lintRange-error", /^\/\/$/);
});

onPage("data is pasted, dropped or read by name, with the command's options", async (page) => {
  await page.fill("#pasted", "item,price\ntea,3.5\njam,4.25\n");
  assert.equal(await run(page, "$ |> map($.price) |> sum"), "7.75");

  await drop(page, "excel.csv", Buffer.from("\ufeffitem;price\r\nthé;1,5\r\ncafé;2,25\r\n", "utf16le"));
  assert.equal(await run(page), "3.75");
  await drop(page, "old.csv", Buffer.from("item,n\nthé,1\n", "latin1"));
  assert.equal(await run(page, 'read_csv("old.csv", encoding = "latin1")[0].item'), "thé");

  await page.click("[aria-label='Remove excel.csv']");
  assert.match(await run(page, "$[0].item"), /^error\[input\].*--encoding/s);
  await page.click("#options-tab");
  await page.fill("#option-words", "--encoding 'windows-1252'");
  assert.equal(await run(page), "thé");
  await page.fill("#option-words", "--nonsense");
  assert.match(await run(page), /unexpected argument '--nonsense'/);
});

onPage("a result is a table, a plot or a picture", async (page) => {
  await run(page, '[{name: "a", n: 1}, {name: "b", n: 20}]');
  await page.click("#result button:text('Table')");
  assert.deepEqual(await page.locator("#result :is(th, td)").allTextContents(), ["name", "n", "a", "1", "b", "20"]);
  const widthOf = async (form: string) => {
    await page.click(`#result button:text('${form}')`);
    return page
      .locator("#result img")
      .evaluate((image: HTMLImageElement) => image.decode().then(() => image.naturalWidth));
  };
  assert((await widthOf("Plot")) > 300);
  await run(page, "[[1, 2], [3, 4]]");
  assert((await widthOf("Picture")) > 60);
});

onPage("the stack code is shown as written and as optimized, and the stepper grows a thunk", async (page) => {
  await write(page, "program", "((1 + $) * $)(10, 4)");
  await page.click("#code-tab");
  await shows(page, "#code .listing:first-child", "1 $ plus $ times");
  await shows(page, "#code .listing:last-child", "44");

  await page.click("#steps-tab");
  await shows(page, "#step-count", "1 of 14");
  const grown = [];
  for (let step = 0; step < 4; step++) {
    await page.click("#next-thunk");
    grown.push((await page.locator(".stack li:first-child .word").allTextContents()).join(" "));
  }
  assert.deepEqual(grown, ["arg(0)", "1 arg(0) plus", "arg(0)", "1 arg(0) plus arg(1) times"]);
  await shows(page, "#program .spotlight", /^\*$/);

  await write(page, "program", "fn spin(n) { try(() -> spin(n + 1), e -> spin(0)) }\nspin(0)");
  await shows(page, "#step-count", "of 2000+");
});

onPage("the laboratory checks a rule, and tells whether it fires", async (page) => {
  await write(page, "program", "fn f(xs: [int]) { count(rotate(xs, 3), $ > 0) }\nf");
  await page.click("#laboratory-tab");
  await write(
    page,
    "rules",
    "rule turned: count(rotate(?xs, 3), ?p) => count(?xs, ?p) if array(?xs), predicate(?p), pure(?p)",
  );
  await shows(page, "#cards .card.tested", /turned.*fires/);
  await shows(page, "#explanation .rule", "turned");
  await shows(page, "#explanation svg.egraph", "rotate");

  await write(page, "rules", "rule wrong: sum(unique(?xs)) => sum(?xs)");
  await shows(page, "#cards .card.refuted", /wrong.*does not fire/);
  await shows(page, "#cards .card pre", "unique");
  await page.selectOption("#shipped", "map_map");
  await shows(page, "#other-card", "did not fire");

  await write(page, "rules", "rule broken: summ(?x) => ?x");
  await shows(page, "#rules .cm-lintRange-error", /^summ$/);
});

onPage("Stop ends an endless program, whether it is silent or floods the page", async (page) => {
  await write(page, "program", 'print("begun")\nfn spin(n) { spin(n + 1) }\nspin(0)');
  await page.click("#run");
  await shows(page, "#printed", "begun");
  await page.click("#stop");
  await shows(page, "#status", "Stopped");

  await write(page, "program", "fn spin(n) { print(n); spin(n + 1) }\nspin(0)");
  await page.keyboard.press("Control+Enter");
  await shows(page, "#printed", "too much is printed");
  await page.click("#stop");
  await shows(page, "#status", "Stopped");
  assert.equal(await run(page, "6 * 7"), "42");
});

onPage("a program that exhausts the memory or the stack gets an error, and the next one runs", async (page) => {
  assert.match(await run(page, 'fn grow(s) { grow(s ++ s) }\ngrow("ab")'), /^error\[limit\]/);
  assert.match(await run(page, "fn down(n) { 1 + down(n + 1) }\ndown(0)"), /^error\[limit\]/);
  assert.match(await run(page, `let z = len(args())\nz${"+z".repeat(60_000)}`), /^error\[limit\].*browser's stack/);
  assert.equal(await run(page, "6 * 7"), "42");
});

onPage("source may nest deeper than one stack of the browser holds", async (page) => {
  assert.equal(await run(page, `${"abs(".repeat(998)}len(args()) - 7${")".repeat(998)}`), "7");
  assert.equal(await run(page, `let one = len(args()) + 1\none${" + one".repeat(4999)}`), "5000");
});

onPage("no text is lost to a reload, a crash, an example or another tab", async (page) => {
  await write(page, "program", "mine + 1");
  await page.fill("#pasted", "[1, 2]");
  await write(page, "rules", "# my rule");
  await page.reload();
  assert.deepEqual([await textOf(page, "program"), await page.inputValue("#pasted")], ["mine + 1", "[1, 2]"]);

  const other = await page.context().newPage();
  await other.goto(ADDRESS);
  await other.click("#rules-tab");
  assert.equal(await textOf(other, "rules"), "# my rule");
  await write(other, "program", "theirs + 2");
  await page.waitForFunction(() => JSON.stringify(localStorage).includes("theirs"));
  await write(page, "program", "mine + 3");
  await page.selectOption("#menu", "A plot of waves");
  await write(page, "program", "waves + 4");
  await other.waitForFunction(() => JSON.stringify(localStorage).includes("waves + 4"));
  // It gets no chance to save anything as it goes.
  await page.close({ runBeforeUnload: false });

  await other.reload();
  const drafts = await other.locator("#menu optgroup[label='Your drafts'] option").allTextContents();
  assert.deepEqual(
    drafts.map((title) => title.split(" · ")[1]),
    ["waves + 4", "mine + 3", "theirs + 2"],
  );
});

onPage("data that is too long to save does not keep the program from being saved", async (page) => {
  await page.evaluate(() => localStorage.setItem("filler", "x".repeat(5_200_000)));
  await write(page, "program", "precious");
  await page.fill("#pasted", `${"1".repeat(999)}\n`.repeat(100));
  await shows(page, "#notice", "too long to be saved");
  page.on("dialog", (dialog) => dialog.accept());
  await page.reload();
  assert.equal(await textOf(page, "program"), "precious");
});

onPage("a link holds the program and its rules, but not the data, and replaces no draft", async (page) => {
  await write(page, "program", '"é😀 shared"');
  await page.fill("#pasted", "private");
  await write(page, "rules", "rule twice: sort(sort(?xs)) => sort(?xs)");
  const link = await linkOf(page);

  await visit(browser, async (page) => {
    await write(page, "program", "my own draft");
    await page.goto(link);
    await shows(page, "#program", "shared");
    await page.reload();
    await shows(page, "#rules", "rule twice");
    assert.equal(await page.inputValue("#pasted"), "");
    assert.match(await page.innerText("#status"), /^Press Run/);
    assert.equal(await run(page), "é😀 shared");

    await write(page, "program", "changed");
    await page.waitForURL(ADDRESS);
    await page.reload();
    assert.equal(await textOf(page, "program"), "changed");
    await shows(page, "#menu", "my own draft");

    await page.goto(link.slice(0, -9));
    await shows(page, "#notice", "damaged");
    assert.equal(await textOf(page, "program"), "changed");
  });
});

onPage("text stays text in every view", async (page) => {
  const tag = "<img id=injected src=x>";
  await write(page, "rules", `rule r: sort(?x) => ?x ++ "${tag}" # ${tag}`);
  await drop(page, `${tag}.json`, Buffer.from(`[{"${tag}": "${tag}", "n": 1}]`));
  await run(page, `# ${tag}\nfn f(t) { print("${tag}"); reverse(t) }\nf`);
  const isIntact = async (selector: string) => {
    await shows(page, selector, tag);
    assert.equal(await page.locator("#injected").count(), 0, selector);
  };
  await isIntact("#printed");
  await page.click("#result button:text('Table')");
  await isIntact("#result th");
  await page.hover("#program .cm-line:last-child", { position: { x: 9, y: 9 } });
  await isIntact(".help");
  for (const [tab, selector] of Object.entries({ code: "#code", steps: "#scene", laboratory: "#cards .refuted" })) {
    await page.click(`#${tab}-tab`);
    await isIntact(selector);
  }
  await isIntact("#explanation .listing");
  await run(page, `fail("${tag}")`);
  await isIntact("#result .failure");
});

onPage("the keyboard alone can write, run, stop and step", async (page) => {
  const tabTo = async (selector: string) => {
    for (let presses = 0; presses < 20 && (await page.locator(`${selector}:focus`).count()) === 0; presses++) {
      await page.keyboard.press("Tab");
    }
    assert.equal(await page.locator(`${selector}:focus`).count(), 1, selector);
  };
  await tabTo("#program .cm-content");
  await page.keyboard.press("ControlOrMeta+A");
  await page.keyboard.insertText("fn spin(n){spin(n+1)};spin(0)");
  await page.keyboard.press("Shift+Alt+F");
  await shows(page, "#program", "{ spin(n + 1) }");
  await page.keyboard.press("Control+Enter");
  await shows(page, "#status", "Running");
  await page.keyboard.press("Escape");
  await shows(page, "#status", "Stopped");
  await tabTo("#output-tab");
  await page.keyboard.press("ArrowRight");
  await page.keyboard.press("ArrowRight");
  await shows(page, "#step-count", "1 of 2000");
  await tabTo("#step");
  await page.keyboard.press("ArrowRight");
  await shows(page, "#step-count", "2 of 2000");
});

onPage(
  "on a narrow dark screen nothing sticks out, and the page is dark",
  async (page) => {
    await page.selectOption("#menu", "Rules of your own");
    const contents = { laboratory: "svg.egraph", steps: ".stack", code: ".listing", output: ".form" };
    for (const [view, content] of Object.entries(contents)) {
      await page.click(`#${view}-tab`);
      await page.locator(`#${view} ${content}`).first().waitFor();
      const overhang = (box: Element) => box.scrollWidth - box.clientWidth;
      for (const box of ["html", `#${view}`]) assert.equal(await page.locator(box).evaluate(overhang), 0, view);
    }
    const background = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    assert.match(background, /^rgb\([1-4]\d, [1-4]\d, [1-4]\d\)$/);
  },
  { viewport: { width: 340, height: 700 }, colorScheme: "dark" },
);
