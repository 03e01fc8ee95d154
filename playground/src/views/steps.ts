// The stepper: a run at -O0, word by word, with the stack after each. An open thunk shows its words, so that one can
// watch an operation join them.

import type { Compiler } from "../compiler.ts";
import { byId, counted, element, failureBlock, fill } from "../dom.ts";
import type { Answer, Range, Slot, Step, Thunk, Workspace } from "../protocol.ts";
import type { View } from "./view.ts";

/** Milliseconds for each step, while it plays. */
const BEAT = 700;
/** How many words are shown on either side of the running one. */
const CONTEXT = 7;

export class StepsView implements View {
  private readonly slider = byId("step", HTMLInputElement);
  private readonly playButton = byId("play", HTMLButtonElement);
  private readonly scene = byId("scene", HTMLDivElement);
  private trace: Answer<"trace"> = { steps: [], is_cut: false, failure: null };
  private program = "";
  private timer?: number;

  constructor(
    private readonly compiler: Compiler,
    private readonly spotlight: (range: Range | null) => void,
  ) {
    const byHand = (id: string, type: string, target: () => number) =>
      byId(id, HTMLElement).addEventListener(type, () => {
        this.pause();
        this.show(target());
      });
    byHand("step", "input", () => this.at);
    byHand("back", "click", () => this.at - 1);
    byHand("forward", "click", () => this.at + 1);
    byHand("next-thunk", "click", () => this.nextGrowth());
    this.playButton.addEventListener("click", () => (this.timer ? this.pause() : this.play()));
  }

  async update(workspace: Workspace): Promise<void> {
    this.pause();
    const reply = await this.compiler.askInstead("trace", { workspace });
    if (!reply) return;
    this.trace = "ok" in reply ? reply.ok : { steps: [], is_cut: false, failure: reply.failure };
    this.slider.max = String(Math.max(this.trace.steps.length - 1, 0));
    this.show(workspace.program === this.program ? this.at : 0);
    this.program = workspace.program;
  }

  stop(): void {
    this.compiler.stop();
    this.pause();
    this.spotlight(null);
  }

  private get at(): number {
    return this.slider.valueAsNumber;
  }

  private play(): void {
    const isAtEnd = () => this.at + 1 >= this.trace.steps.length;
    this.show(isAtEnd() ? 0 : this.at + 1);
    this.playButton.textContent = "Pause";
    this.timer = window.setInterval(() => (isAtEnd() ? this.pause() : this.show(this.at + 1)), BEAT);
  }

  private pause(): void {
    clearInterval(this.timer);
    this.timer = undefined;
    this.playButton.textContent = "Play";
  }

  /** The next step that starts a thunk or adds to one, or else the last. */
  private nextGrowth(): number {
    const { steps } = this.trace;
    const found = steps.findIndex((step, index) => index > this.at && step.stack.at(-1)?.thunk);
    return found < 0 ? steps.length - 1 : found;
  }

  private show(wanted: number): void {
    const { steps, is_cut, failure } = this.trace;
    this.slider.valueAsNumber = wanted;
    const [at, step] = [this.at, steps[this.at]];
    const isLast = at + 1 >= steps.length;
    byId("step-count", HTMLElement).textContent = `${step ? at + 1 : 0} of ${steps.length}${is_cut ? "+" : ""}`;
    this.slider.setAttribute("aria-valuetext", `step ${at + 1}: ${step?.word ?? ""}`);
    this.spotlight(step?.range ?? null);
    fill(
      this.scene,
      step && element("section", "", element("h2", "", "Words"), tape(steps, at)),
      step && stack(step, earlierInFrame(steps, at)),
      isLast && failure && failureBlock(failure),
      isLast && is_cut && element("p", "hint", "The run goes on, but only so many steps are recorded."),
      !step && !failure && element("p", "hint", "This program has no steps."),
    );
  }
}

/** The words that run before and after this one. Those of a call lie lower. */
function tape(steps: Step[], at: number): HTMLElement {
  const first = Math.max(0, Math.min(at - CONTEXT, steps.length - 2 * CONTEXT - 1));
  const word = ({ word, nesting }: Step, index: number) => {
    const when = first + index < at ? "done" : first + index === at ? "now" : "ahead";
    return element("code", `word ${when}${nesting > 0 ? " nested" : ""}`, word);
  };
  return element("div", "words tape", ...steps.slice(first, first + 2 * CONTEXT + 1).map(word));
}

/** The stack that the step began with, by position. */
function earlierInFrame(steps: Step[], at: number): (position: number) => Slot | undefined {
  const nesting = steps[at]?.nesting ?? 0;
  const earlier = steps.slice(0, at).findLast((step) => step.nesting <= nesting);
  return (position) => (earlier?.nesting === nesting ? earlier.stack[position - earlier.hidden] : undefined);
}

function stack({ stack, hidden, nesting }: Step, earlier: (position: number) => Slot | undefined): HTMLElement {
  const item = (slot: Slot, index: number) => {
    const position = hidden + index;
    const isTop = index === stack.length - 1;
    const isNew = slot.text !== earlier(position)?.text;
    // The word has joined the values that lay here and above.
    const operands = [0, 1, 2].flatMap((above) => (isTop || above === 0 ? (earlier(position + above) ?? []) : []));
    const content = slot.thunk ? thunk(slot.thunk, isNew ? operands : undefined) : element("code", "", slot.text);
    return element("li", `${slot.thunk ? "thunk" : ""} ${isNew ? "new" : ""}`, content);
  };
  const below = hidden > 0 && element("li", "hint", `${counted(hidden, "more value")} below`);
  const empty = stack.length === 0 && element("li", "hint", "empty");
  const title = nesting > 0 ? `Stack, ${counted(nesting, "call")} deep` : "Stack";
  const list = element("ol", "stack", ...stack.map(item).reverse(), below, empty);
  return element("section", "", element("h2", "", title, element("small", "", " top first")), list);
}

/** An open thunk. If it has just been made, the words of each of its `operands` are one group, and the rest are new. */
function thunk({ words, hidden, arguments: count, captures }: Thunk, operands: Slot[] | undefined): HTMLElement {
  const chips = words.map((word) => element("code", "word", word));
  const parts: HTMLElement[] = [];
  if (operands && hidden === 0) {
    for (const operand of operands) {
      const length = operand.thunk?.words.length ?? 1;
      if (length < chips.length) parts.push(element("span", "operand", ...chips.splice(0, length)));
    }
    chips.at(-1)?.classList.add("now");
  }
  const held = captures.length > 0 ? `, holding ${captures.join(", ")}` : "";
  const caption = element("small", "", `an open thunk of ${counted(count, "argument")}${held}`);
  return element("div", "", element("div", "words", hidden > 0 && "…", ...parts, ...chips), caption);
}
