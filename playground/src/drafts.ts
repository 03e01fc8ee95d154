// The user's sheets in the browser's storage, which is written at each change.
//
// Nothing replaces a draft but its own later version. An example or a link becomes a new draft at its first change, and
// so does a draft that another tab has changed meanwhile.

import { type Sheet, sheetOf } from "./sheet.ts";

const PREFIX = "dollop.draft.";
/** In the tab's own storage: the key of the draft or the name of the example that it shows. */
const SHOWN = "dollop.shown";

export interface Draft {
  key: string;
  savedAt: number;
  sheet: Sheet;
}

export type Saved = "all" | "without data" | "nothing";

/** Storage throws if it is full or forbidden. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

export class Drafts {
  /** The draft that is being edited, and its JSON as this tab last saw it. */
  private current?: { key: string; json: string | null };

  get currentKey(): string | undefined {
    return this.current?.key;
  }

  /** What this tab showed before a reload. */
  get lastShown(): string | undefined {
    return attempt(() => sessionStorage.getItem(SHOWN)) ?? undefined;
  }

  /** The latest comes first. */
  all(): Draft[] {
    const keys = attempt(() => Object.keys(localStorage).filter((key) => key.startsWith(PREFIX))) ?? [];
    return keys.flatMap((key) => read(key) ?? []).sort((a, b) => b.savedAt - a.savedAt);
  }

  /** Later changes go to this draft. */
  open(key: string): Sheet | undefined {
    const draft = key.startsWith(PREFIX) ? read(key) : undefined;
    if (draft) this.show(key, { key, json: localStorage.getItem(key) });
    return draft?.sheet;
  }

  /** Later changes go to a new draft. */
  leaveFor(name: string): void {
    this.show(name, undefined);
  }

  save(sheet: Sheet): Saved {
    const { current } = this;
    const isOurs = current && attempt(() => localStorage.getItem(current.key)) === current.json;
    const key = isOurs ? current.key : `${PREFIX}${Date.now()}.${Math.random().toString(36).slice(2)}`;
    const write = (sheet: Sheet) =>
      attempt(() => {
        const json = JSON.stringify({ savedAt: Date.now(), ...sheet });
        localStorage.setItem(key, json);
        this.show(key, { key, json });
        return true;
      });
    if (write(sheet)) return "all";
    return sheet.data !== "" && write({ ...sheet, data: "" }) ? "without data" : "nothing";
  }

  deleteCurrent(): void {
    if (this.current) localStorage.removeItem(this.current.key);
    this.leaveFor("");
  }

  private show(name: string, current: Drafts["current"]): void {
    this.current = current;
    attempt(() => sessionStorage.setItem(SHOWN, name));
  }
}

function read(key: string): Draft | undefined {
  const json = attempt(() => JSON.parse(localStorage.getItem(key) ?? ""));
  const sheet = sheetOf(json);
  return sheet && { key, savedAt: Number(json.savedAt) || 0, sheet };
}
