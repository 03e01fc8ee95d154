// The laboratory: a card for each rule, with whether it is true and whether it fires, above the page of `explain`.

import type { Compiler } from "../compiler.ts";
import { byId, element, failureBlock, fill, markup } from "../dom.ts";
import type { Fate, Html, Verdict, Workspace } from "../protocol.ts";
import type { View } from "./view.ts";

export class LaboratoryView implements View {
  private readonly cards = byId("cards", HTMLDivElement);
  private readonly shipped = byId("shipped", HTMLSelectElement);
  /** The page has styles of its own, which must not leak into ours. */
  private readonly explanation = byId("explanation", HTMLDivElement).attachShadow({ mode: "open" });
  private fates: Fate[] = [];
  private verdicts: Verdict[] = [];
  private pending = "checking…";

  /** The search for counterexamples is the slower, so it has a worker of its own. */
  constructor(
    private readonly explainer: Compiler,
    private readonly checker: Compiler,
    onQuestion: () => void,
  ) {
    this.shipped.addEventListener("change", onQuestion);
    // The page links to its own lines, which a browser does not look for in a shadow tree.
    this.explanation.addEventListener("click", (event) => {
      const link = event.target instanceof Element && event.target.closest("a");
      if (!link) return;
      event.preventDefault();
      this.explanation.getElementById(link.hash.slice(1))?.scrollIntoView({ block: "center" });
    });
  }

  async update(workspace: Workspace): Promise<void> {
    this.verdicts = [];
    this.pending = "checking…";
    const checking = this.checker.askInstead("check_rules", { workspace });
    const reply = await this.explainer.askInstead("explain", { workspace, rule: this.shipped.value || null });
    if (!reply) return;
    const other = byId("other-card", HTMLDivElement);
    if ("failure" in reply) {
      this.fates = [];
      fill(this.cards, failureBlock(reply.failure));
      fill(other);
      fill(this.explanation);
      return;
    }
    if (this.shipped.length === 1) this.shipped.append(...reply.ok.shipped.sort().map((name) => new Option(name)));
    fill(other, reply.ok.other && card(reply.ok.other.name, reply.ok.other));
    this.showExplanation(reply.ok.html);
    this.fates = reply.ok.rules;
    this.showCards();

    const checked = await checking;
    if (!checked) return;
    if ("ok" in checked) this.verdicts = checked.ok;
    this.pending = "not checked";
    this.showCards();
    if ("failure" in checked) this.cards.append(failureBlock(checked.failure));
  }

  stop(): void {
    this.explainer.stop();
    this.checker.stop();
    this.pending = "not checked";
    if (this.fates.length > 0) this.showCards();
  }

  private showCards(): void {
    const names = new Set([...this.fates, ...this.verdicts].map(({ name }) => name));
    const cards = [...names].map((name) => {
      const isIt = (entry: { name: string }) => entry.name === name;
      return card(name, this.fates.find(isIt), this.verdicts.find(isIt) ?? this.pending);
    });
    const hint =
      "Write a rule under Rules. It is tested for counterexamples, and the optimizer tries it on the program.";
    fill(this.cards, ...cards, names.size === 0 && element("p", "hint", hint));
  }

  private showExplanation(html: Html): void {
    fill(this.explanation, element("style", "", EXPLANATION_STYLE), markup("div", "", html));
  }
}

/** In place of a verdict there may be the reason why there is none. */
function card(name: string, fate?: Fate, verdict?: Verdict | string): HTMLElement {
  const badge = (tone: string, text: string) => element("span", `badge ${tone}`, text);
  const truth = typeof verdict === "string" ? badge("", verdict) : verdict && badge(verdict.finding, verdict.finding);
  const use = fate && (fate.is_used ? badge("fired", "fires") : badge("", "does not fire"));
  const found = typeof verdict === "object" ? verdict : undefined;
  const remarks = (fate?.remarks ?? []).map(({ source, html }) =>
    element("li", "", source && element("q", "", source), markup("span", "", html)),
  );
  return element(
    "article",
    `card ${found?.finding ?? ""}`,
    element("header", "", element("h3", "", name), truth, use),
    !verdict && fate?.html && markup("pre", "", fate.html),
    found && markup("p", "", found.summary_html),
    found?.example_html && markup("pre", "", found.example_html),
    remarks.length > 0 && element("ul", "", ...remarks),
  );
}
