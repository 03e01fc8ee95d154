// A CodeMirror editor. It knows nothing of the language: the compiler sends its colours and its diagnostics.

import { closeBrackets, closeBracketsKeymap } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { bracketMatching } from "@codemirror/language";
import { lintKeymap, setDiagnostics } from "@codemirror/lint";
import { searchKeymap } from "@codemirror/search";
import { EditorState, type Extension, StateEffect, StateField } from "@codemirror/state";
import {
  Decoration,
  type DecorationSet,
  EditorView,
  highlightSpecialChars,
  keymap,
  lineNumbers,
  placeholder,
  tooltips,
} from "@codemirror/view";
import type { Compiler } from "./compiler.ts";
import type { Colours, Mark, Range } from "./protocol.ts";

/** Marks that move with the text until they are set anew. */
function layer() {
  const set = StateEffect.define<DecorationSet>();
  const field = StateField.define<DecorationSet>({
    create: () => Decoration.none,
    update: (marks, change) => change.effects.find((effect) => effect.is(set))?.value ?? marks.map(change.changes),
    provide: (field) => EditorView.decorations.from(field),
  });
  const effect = (colours: Colours, length: number) => {
    const inside = colours.filter(([[from, to]]) => from < to && to <= length);
    const marks = inside.map(([[from, to], name]) => Decoration.mark({ class: name }).range(from, to));
    return set.of(Decoration.set(marks, true));
  };
  return { field, effect };
}

const COLOURS = layer();
const SPOTLIGHT = layer();

const BASICS: Extension = [
  lineNumbers(),
  history(),
  highlightSpecialChars(),
  bracketMatching(),
  closeBrackets(),
  tooltips({ position: "fixed" }),
  EditorView.lineWrapping,
  COLOURS.field,
  SPOTLIGHT.field,
  // A tick begins a call, so it has no partner.
  EditorState.languageData.of(() => [
    { commentTokens: { line: "#" }, closeBrackets: { brackets: ["(", "[", "{", '"'] } },
  ]),
  // Tab is left to the browser, so that the keyboard can leave the editor. Mod-Enter is the page's.
  keymap.of([
    ...closeBracketsKeymap,
    ...defaultKeymap.filter(({ key }) => key !== "Mod-Enter"),
    ...historyKeymap,
    ...searchKeymap,
    ...lintKeymap,
  ]),
];

export interface EditorSettings {
  label: string;
  placeholder: string;
  compiler: Compiler;
  onChange: () => void;
  extensions?: Extension;
}

export class Editor {
  private readonly view: EditorView;
  private readonly extensions: Extension;
  private isColouring = false;

  constructor(
    parent: HTMLElement,
    private readonly settings: EditorSettings,
  ) {
    this.extensions = [
      settings.extensions ?? [],
      BASICS,
      placeholder(settings.placeholder),
      EditorView.contentAttributes.of({ "aria-label": settings.label }),
      EditorView.updateListener.of(({ docChanged }) => {
        if (!docChanged) return;
        settings.onChange();
        void this.colour();
      }),
    ];
    this.view = new EditorView({ parent, extensions: this.extensions });
  }

  get text(): string {
    return this.view.state.doc.toString();
  }

  /** Shows another text, with no history. This counts as no change. */
  load(text: string): void {
    // The compiler drops a byte-order mark, which would shift its offsets against ours.
    this.view.setState(EditorState.create({ doc: text.replace(/^\ufeff/, ""), extensions: this.extensions }));
    void this.colour();
  }

  /** Replaces the text as one change that can be undone. The cursor stays on its line. */
  replace(text: string): void {
    const { doc, selection } = this.view.state;
    if (text === this.text) return;
    const next = this.view.state.toText(text);
    const line = next.line(Math.min(doc.lineAt(selection.main.head).number, next.lines));
    this.view.dispatch({ changes: { from: 0, to: doc.length, insert: next }, selection: { anchor: line.to } });
  }

  showMarks(marks: Mark[]): void {
    const { state } = this.view;
    const inside = (offset: number) => Math.min(offset, state.doc.length);
    const diagnostics = marks.map(({ range, ...mark }) => ({ ...mark, from: inside(range[0]), to: inside(range[1]) }));
    this.view.dispatch(setDiagnostics(state, diagnostics));
  }

  /** Lights up the source of a step. Only the editor scrolls to it, and not the page. */
  spotlight(range: Range | null): void {
    const { length } = this.view.state.doc;
    this.view.dispatch({ effects: SPOTLIGHT.effect(range ? [[range, "spotlight"]] : [], length) });
    if (!range || range[0] > length) return;
    const [{ top, bottom }, scroller] = [this.view.lineBlockAt(range[0]), this.view.scrollDOM];
    const isInSight = top >= scroller.scrollTop && bottom + 20 <= scroller.scrollTop + scroller.clientHeight;
    if (!isInSight) scroller.scrollTop = top - scroller.clientHeight / 2;
  }

  goTo(offset: number): void {
    this.view.dispatch({ selection: { anchor: Math.min(offset, this.view.state.doc.length) }, scrollIntoView: true });
    this.view.focus();
  }

  /** One request is under way at a time, so fast typing builds up no queue. */
  private async colour(): Promise<void> {
    if (this.isColouring) return;
    this.isColouring = true;
    const { doc } = this.view.state;
    const reply = await this.settings.compiler.ask("highlight", { text: doc.toString() });
    this.isColouring = false;
    if (doc !== this.view.state.doc) return this.colour();
    if (reply && "ok" in reply) this.view.dispatch({ effects: COLOURS.effect(reply.ok, doc.length) });
  }
}
