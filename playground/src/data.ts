// The data of a run: pasted text, and files that were dropped or chosen. Their bytes go to the compiler untouched.

import { button, byId, element, fill } from "./dom.ts";
import type { DataFile } from "./protocol.ts";

/** What programs and messages call the pasted text. */
const PASTED = "data";
/** The heap has twice as much. */
const MOST_BYTES = 256 << 20;

export class DataPanel {
  private readonly area = byId("pasted", HTMLTextAreaElement);
  private readonly list = byId("files", HTMLUListElement);
  private dropped: DataFile[] = [];

  constructor(
    onPaste: () => void,
    private readonly onFiles: () => void,
    private readonly complain: (problem: string) => void,
  ) {
    this.area.addEventListener("input", onPaste);
    const chooser = byId("chooser", HTMLInputElement);
    byId("choose", HTMLButtonElement).addEventListener("click", () => chooser.click());
    chooser.addEventListener("change", async () => {
      await this.add([...(chooser.files ?? [])]);
      chooser.value = "";
    });
    this.watchDrops();
  }

  get text(): string {
    return this.area.value;
  }

  /** Shows the data of another sheet. The files belonged to the last one. */
  load(text: string): void {
    this.area.value = text;
    this.show([]);
  }

  get isEmpty(): boolean {
    return this.dropped.length === 0 && this.text.trim() === "";
  }

  /** The modules and rule files. */
  get sources(): DataFile[] {
    return this.dropped.filter((file) => !file.is_input);
  }

  get files(): DataFile[] {
    if (this.text.trim() === "") return this.dropped;
    // A file takes the place of the pasted text as the input, so that one can be dropped on an example.
    const is_input = !this.dropped.some((file) => file.is_input);
    return [...this.dropped, { name: PASTED, bytes: new TextEncoder().encode(this.text), is_input }];
  }

  private watchDrops(): void {
    const watch = (type: "dragover" | "dragleave" | "drop") => {
      const listener = (event: DragEvent) => {
        if (!event.dataTransfer?.types.includes("Files")) return;
        // Left alone, the browser would leave the page for the file, or the editor would insert it.
        event.preventDefault();
        event.stopPropagation();
        document.body.classList.toggle("dropping", type === "dragover");
        if (type === "drop") void this.add([...event.dataTransfer.files]);
      };
      addEventListener(type, listener, { capture: true });
    };
    (["dragover", "dragleave", "drop"] as const).forEach(watch);
  }

  private async add(files: File[]): Promise<void> {
    for (const file of files) {
      if (file.size > MOST_BYTES) {
        this.complain(`${file.name} has more than ${sizeOf(MOST_BYTES)}. The dollop command can read it.`);
        continue;
      }
      try {
        const is_input = !/\.(dol|rules)$/i.test(file.name);
        const added = { name: file.name, bytes: new Uint8Array(await file.arrayBuffer()), is_input };
        const at = this.dropped.findIndex(({ name }) => name === file.name);
        this.show(at < 0 ? [...this.dropped, added] : this.dropped.with(at, added));
      } catch {
        this.complain(`${file.name} cannot be read. Is it a folder?`);
      }
    }
    this.onFiles();
  }

  private show(files: DataFile[]): void {
    this.dropped = files;
    const chip = (file: DataFile) => {
      const remove = () => {
        this.show(this.dropped.filter((other) => other !== file));
        this.onFiles();
        byId("choose", HTMLButtonElement).focus();
      };
      const cross = button("plain", remove, "×");
      cross.setAttribute("aria-label", `Remove ${file.name}`);
      return element("li", "", element("code", "", file.name), element("small", "", sizeOf(file.bytes.length)), cross);
    };
    fill(this.list, ...files.map(chip));
    this.area.classList.toggle(
      "unused",
      files.some((file) => file.is_input),
    );
  }
}

function sizeOf(bytes: number): string {
  if (bytes < 1 << 10) return `${bytes} B`;
  return bytes < 1 << 20 ? `${Math.round(bytes / (1 << 10))} kB` : `${Math.round(bytes / (1 << 20))} MB`;
}
