// The program's stack code, as it is lowered and as the optimizer leaves it.

import type { Compiler } from "../compiler.ts";
import { byId, coloured, element, failureBlock, fill } from "../dom.ts";
import type { Workspace } from "../protocol.ts";
import type { View } from "./view.ts";

/** A longer listing is shown without colours, which would take an element for each. */
const LONGEST_COLOURED = 100_000;

export class CodeView implements View {
  private readonly panel = byId("code", HTMLDivElement);

  constructor(
    private readonly compiler: Compiler,
    private readonly highlighter: Compiler,
  ) {}

  async update(workspace: Workspace): Promise<void> {
    const reply = await this.compiler.askInstead("compile", { workspace });
    if (!reply) return;
    if ("failure" in reply) return fill(this.panel, failureBlock(reply.failure));
    const { plain, optimized } = reply.ok;
    const listings = [this.listing("As written", plain)];
    if (optimized !== plain) listings.push(this.listing("Optimized", optimized));
    fill(this.panel, ...(await Promise.all(listings)));
  }

  stop(): void {
    this.compiler.stop();
  }

  private async listing(title: string, text: string): Promise<HTMLElement> {
    const reply = text.length <= LONGEST_COLOURED && (await this.highlighter.ask("highlight", { text }));
    const block = coloured(text, reply && "ok" in reply ? reply.ok : []);
    return element("section", "listing", element("h2", "", title), block);
  }
}
