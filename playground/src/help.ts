// Help under the pointer, and completions. Both come from the language server's code.

import { autocompletion, type CompletionContext } from "@codemirror/autocomplete";
import type { Extension, Text } from "@codemirror/state";
import { hoverTooltip } from "@codemirror/view";
import type { Compiler } from "./compiler.ts";
import { markup } from "./dom.ts";
import type { Position, Workspace } from "./protocol.ts";

function positionOf(doc: Text, offset: number): Position {
  const line = doc.lineAt(offset);
  return { line: line.number - 1, character: offset - line.from };
}

function offsetOf(doc: Text, { line, character }: Position): number {
  return doc.line(Math.min(line + 1, doc.lines)).from + character;
}

export function help(compiler: Compiler, current: () => Workspace): Extension {
  const hover = hoverTooltip(async ({ state: { doc } }, offset) => {
    const workspace = current();
    if (workspace.is_stack_code) return null;
    const reply = await compiler.ask("hover", { workspace, position: positionOf(doc, offset) });
    if (!reply || !("ok" in reply) || !reply.ok) return null;
    const { range, html } = reply.ok;
    const create = () => ({ dom: markup("div", "help", html) });
    return { pos: offsetOf(doc, range.start), end: offsetOf(doc, range.end), create };
  });

  const complete = async (context: CompletionContext) => {
    const [workspace, word] = [current(), context.matchBefore(/[\p{L}_][\p{L}\p{N}_]*/u)];
    if (workspace.is_stack_code || !(word || context.explicit)) return null;
    const reply = await compiler.ask("complete", { workspace, position: positionOf(context.state.doc, context.pos) });
    if (!reply || !("ok" in reply)) return null;
    const options = reply.ok.map(({ label, html }) => ({ label, info: html ? () => markup("div", "help", html) : "" }));
    return { from: word?.from ?? context.pos, options, validFor: /^[\p{L}\p{N}_]*$/u };
  };

  // Nothing is selected at first, so that Enter after a whole name begins a new line.
  return [hover, autocompletion({ override: [complete], icons: false, selectOnOpen: false })];
}
