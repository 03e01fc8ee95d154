// The requests that the compiler answers. src/playground/ of the crate is the other side.

/** HTML that the compiler has written, in which all text of a program is escaped. */
export type Html = string & { readonly writtenByTheCompiler: unique symbol };

/** From and to, in UTF-16 code units. */
export type Range = [number, number];

export interface Position {
  line: number;
  character: number;
}

export interface DataFile {
  name: string;
  bytes: Uint8Array;
  /** Whether a callable result is applied to it, unless the options name inputs. */
  is_input: boolean;
}

export interface Workspace {
  program: string;
  is_stack_code: boolean;
  rules: string;
  /** The words that would follow `dollop run FILE`. */
  options: string[];
  files: DataFile[];
}

/** A diagnostic at its place. */
export interface Mark {
  file: string | null;
  range: Range;
  severity: "error" | "warning";
  message: string;
}

export interface Failure {
  /** What the command would exit with. */
  status: number;
  text: string;
  marks: Mark[];
}

export interface Table {
  names: string[];
  rows: string[][];
  are_numbers: boolean[];
  remark: string;
}

export interface Figure {
  kind: "plot" | "picture";
  svg: string;
}

export interface Run {
  failure: Failure | null;
  warnings: Mark[];
  /** Of compiling, and of running. */
  seconds: [number, number];
  statistics: string | null;
  is_function: boolean;
  table: Table | null;
  figure: Figure | null;
}

export interface Thunk {
  /** How many words come before these. */
  hidden: number;
  words: string[];
  arguments: number;
  captures: string[];
}

export interface Slot {
  text: string;
  thunk: Thunk | null;
}

export interface Step {
  word: string;
  range: Range | null;
  /** How many calls are around it. */
  nesting: number;
  /** How many values lie below these. */
  hidden: number;
  stack: Slot[];
}

/** What the optimizer did with one rule. */
export interface Fate {
  name: string;
  is_used: boolean;
  remarks: { html: Html; source: string }[];
  /** The rule's text, if it is a shipped one. */
  html: Html | null;
}

/** What the search for counterexamples found of one rule. */
export interface Verdict {
  name: string;
  finding: "tested" | "untested" | "refuted";
  summary_html: Html;
  example_html: Html;
}

export type Colours = [Range, string][];

interface Exchanges {
  highlight: [{ text: string }, Colours];
  format: [{ text: string }, string];
  check: [{ workspace: Workspace }, Mark[]];
  hover: [
    { workspace: Workspace; position: Position },
    { range: { start: Position; end: Position }; html: Html } | null,
  ];
  complete: [{ workspace: Workspace; position: Position }, { label: string; html: Html }[]];
  run: [{ workspace: Workspace; views: boolean }, Run];
  compile: [{ workspace: Workspace }, { plain: string; optimized: string }];
  trace: [{ workspace: Workspace }, { steps: Step[]; is_cut: boolean; failure: Failure | null }];
  explain: [
    { workspace: Workspace; rule: string | null },
    { html: Html; rules: Fate[]; other: Fate | null; shipped: string[] },
  ];
  check_rules: [{ workspace: Workspace }, Verdict[]];
}

export type Kind = keyof Exchanges;
export type Question<K extends Kind> = Exchanges[K][0];
export type Answer<K extends Kind> = Exchanges[K][1];
export type Reply<K extends Kind> = { ok: Answer<K> } | { failure: Failure };

/** What `print` writes, what the command would write on standard error, and the result. */
export type Stream = "output" | "messages" | "result";

/** The status of a request that the compiler did not answer. */
export const CRASHED = -1;

export function crashed(text: string): { failure: Failure } {
  return { failure: { status: CRASHED, text, marks: [] } };
}
