// What a run prints, and its result as text, as a table, or as a plot or picture.

import type { Compiler } from "../compiler.ts";
import { button, byId, element, failureBlock, fill } from "../dom.ts";
import type { Figure, Mark, Run, Table, Workspace } from "../protocol.ts";

type Form = "Text" | "Table" | "Plot" | "Picture";

/** Unless the user has chosen a form, a result up to this long is shown as text. */
const SHORT_RESULT = 80;

export class OutputView {
  private readonly status = byId("status", HTMLParagraphElement);
  private readonly printed = byId("printed", HTMLPreElement);
  private readonly result = byId("result", HTMLDivElement);
  private chosen?: Form;
  private imageAddress = "";
  /** Stands for the run that is under way. */
  private running?: object;

  constructor(
    private readonly compiler: Compiler,
    private readonly onBusy: () => void,
  ) {}

  get isRunning(): boolean {
    return this.running !== undefined;
  }

  /** Gives the diagnostics, unless the run is stopped. */
  async run(workspace: Workspace): Promise<Mark[] | undefined> {
    const run = {};
    this.begin(run, "Running…");
    let text = "";
    const reply = await this.compiler.ask("run", { workspace, views: true }, (stream, more) => {
      if (stream === "result") text += more;
      else this.printed.append(stream === "output" ? more : element("span", "message", more));
    });
    if (!reply || this.running !== run) return undefined;
    const failure = "ok" in reply ? reply.ok.failure : reply.failure;
    const times = "ok" in reply ? reply.ok.seconds.map(duration) : [];
    if ("ok" in reply && reply.ok.statistics) this.printed.append(element("span", "message", reply.ok.statistics));
    if (failure) {
      fill(this.result, failureBlock(failure));
      this.end("ok" in reply ? `Failed after ${times[1]}` : "Failed");
    } else if ("ok" in reply) {
      this.showResult(text, reply.ok);
      this.end(`Compiled in ${times[0]}, ran in ${times[1]}`);
    }
    return [...("ok" in reply ? reply.ok.warnings : []), ...(failure?.marks ?? [])];
  }

  stop(): void {
    if (!this.running) return;
    this.compiler.stop();
    this.end("Stopped");
  }

  clear(): void {
    this.chosen = undefined;
    this.begin(undefined, "Press Run, or Ctrl+Enter.");
  }

  /** The text has changed since what is shown was worked out. */
  markStale(): void {
    this.status.classList.toggle(
      "stale",
      this.isRunning || this.printed.hasChildNodes() || this.result.hasChildNodes(),
    );
  }

  private begin(run: object | undefined, status: string): void {
    this.compiler.stop();
    fill(this.printed);
    fill(this.result);
    URL.revokeObjectURL(this.imageAddress);
    this.status.classList.remove("stale");
    this.status.textContent = status;
    this.running = run;
    this.onBusy();
  }

  private end(status: string): void {
    this.status.textContent = status;
    this.running = undefined;
    this.onBusy();
  }

  private showResult(text: string, { table, figure, is_function }: Run): void {
    if (text === "") return;
    const hint =
      is_function && element("p", "hint", "The result is a function. Give it data, and it is applied to that.");
    const forms = new Map<Form, HTMLElement>([["Text", element("div", "", element("pre", "", text), hint)]]);
    if (table) forms.set("Table", tableOf(table));
    if (figure) forms.set(figure.kind === "plot" ? "Plot" : "Picture", this.imageOf(figure));

    const body = element("div", "form");
    const choose = (form: Form) => {
      this.chosen = form;
      show(form);
    };
    const buttons = [...forms.keys()].map((form) => button("", () => choose(form), form));
    const show = (form: Form) => {
      fill(body, forms.get(form));
      for (const each of buttons) each.setAttribute("aria-pressed", String(each.textContent === form));
    };
    const richest = [...forms.keys()].at(text.length <= SHORT_RESULT ? 0 : -1) ?? "Text";
    show(this.chosen && forms.has(this.chosen) ? this.chosen : richest);
    const choices = forms.size > 1 && element("div", "segments", ...buttons);
    fill(this.result, element("div", "heading", element("h2", "", "Result"), choices), body);
  }

  private imageOf({ kind, svg }: Figure): HTMLElement {
    this.imageAddress = URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" }));
    const image = Object.assign(element("img", ""), { src: this.imageAddress, alt: `The result as a ${kind}` });
    const link = Object.assign(element("a", "", "Save as SVG"), { href: this.imageAddress, download: `${kind}.svg` });
    return element("figure", "", image, element("figcaption", "", link));
  }
}

function tableOf({ names, rows, are_numbers, remark }: Table): HTMLElement {
  const line = (tag: "th" | "td", cells: string[]) =>
    element("tr", "", ...cells.map((cell, column) => element(tag, are_numbers[column] ? "number" : "", cell)));
  const head = names.length > 0 && element("thead", "", line("th", names));
  const table = element("table", "", head, element("tbody", "", ...rows.map((row) => line("td", row))));
  return element("div", "", table, remark && element("p", "hint", remark));
}

function duration(seconds: number): string {
  return seconds < 1 ? `${Math.max(1, Math.round(seconds * 1000))} ms` : `${seconds.toFixed(1)} s`;
}
