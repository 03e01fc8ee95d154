// The menu of examples and drafts.

import { byId, element, fill } from "./dom.ts";
import type { Draft, Drafts } from "./drafts.ts";
import { EXAMPLES } from "./examples.ts";

/** The entries that are neither an example nor a draft. */
export const NEW = "A new program";
export const LINKED = "From a link";

export class Menu {
  private readonly select = byId("menu", HTMLSelectElement);

  /** `onChoose` gets the name of an example, the key of a draft, or `NEW`. */
  constructor(
    private readonly drafts: Drafts,
    onChoose: (name: string) => void,
  ) {
    this.select.addEventListener("change", () => onChoose(this.select.value));
    // Another tab may have saved a draft.
    addEventListener("focus", () => this.show(this.select.value));
  }

  show(selected: string): void {
    const group = (label: string, options: HTMLOptionElement[]) =>
      options.length > 0 && Object.assign(element("optgroup", "", ...options), { label });
    const examples = EXAMPLES.map(({ name }) => new Option(name));
    const drafts = this.drafts.all().map((draft) => new Option(titleOf(draft), draft.key));
    const linked = selected === LINKED && new Option(LINKED);
    fill(this.select, linked, new Option(NEW), group("Examples", examples), group("Your drafts", drafts));
    this.select.value = selected;
    byId("delete", HTMLButtonElement).hidden = this.drafts.currentKey === undefined;
  }
}

function titleOf({ sheet, savedAt }: Draft): string {
  const first = /[^\s#].{0,60}/u.exec(sheet.program)?.[0] ?? "(empty)";
  const time = new Date(savedAt).toLocaleString([], {
    month: "short",
    day: "numeric",
    hour: "2-digit",
    minute: "2-digit",
  });
  return `${time} · ${first}`;
}
