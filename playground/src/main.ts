// Puts the page together: the editors on one side, and the views of what they hold on the other.

import { Compiler, loadModule } from "./compiler.ts";
import { DataPanel } from "./data.ts";
import { button, byId, element, fill } from "./dom.ts";
import { Drafts, type Saved } from "./drafts.ts";
import { Editor } from "./editor.ts";
import { EXAMPLES, WELCOME } from "./examples.ts";
import { help } from "./help.ts";
import { forgetLink, isLinked, linkedSheet, linkTo } from "./link.ts";
import { LINKED, Menu, NEW } from "./menu.ts";
import type { Mark, Workspace } from "./protocol.ts";
import { BLANK, type Sheet, words } from "./sheet.ts";
import { Tabs } from "./tabs.ts";
import { CodeView } from "./views/code.ts";
import { LaboratoryView } from "./views/laboratory.ts";
import { OutputView } from "./views/output.ts";
import { StepsView } from "./views/steps.ts";
import type { View } from "./views/view.ts";

/** In milliseconds: how long typing must pause before it is checked, and how long the editor waits for an answer. */
const PAUSE = 250;
const PATIENCE = 20_000;

const module = loadModule(byId("compiler", HTMLScriptElement).text);
const assistant = new Compiler(module, PATIENCE);
const drafts = new Drafts();
const menu = new Menu(drafts, choose);

const program = new Editor(byId("program", HTMLDivElement), {
  label: "Program",
  placeholder: "Write a program, such as  range(10) |> map($ ^ 2) |> sum",
  compiler: assistant,
  onChange: edited,
  extensions: help(assistant, workspace),
});
const rules = new Editor(byId("rules", HTMLDivElement), {
  label: "Rules",
  placeholder: "rule sort_twice: sort(sort(?xs)) => sort(?xs)",
  compiler: assistant,
  onChange: edited,
});
const data = new DataPanel(edited, filesChanged, notify);
const options = byId("option-words", HTMLInputElement);
const language = byId("language", HTMLSelectElement);

const output = new OutputView(new Compiler(module), showBusy);
const views: Record<string, View> = {
  code: new CodeView(new Compiler(module), assistant),
  steps: new StepsView(new Compiler(module), (range) => program.spotlight(range)),
  laboratory: new LaboratoryView(new Compiler(module), new Compiler(module), updateView),
};
const inputTabs = new Tabs(byId("input-tabs", HTMLDivElement));
const viewTabs = new Tabs(byId("view-tabs", HTMLDivElement), () => {
  for (const view of Object.values(views)) view.stop();
  if (viewTabs.selected === "laboratory") inputTabs.select("rules");
  void updateView();
});

/** Counts the changes, so that an answer about an earlier text is dropped. */
let version = 0;
let pause: number | undefined;
let saved: Saved = "all";
let updates = 0;

function sheet(): Sheet {
  const isStackCode = language.value === "stack";
  return { program: program.text, isStackCode, rules: rules.text, options: options.value, data: data.text };
}

/** Enough to compile. Data may be large, so it is copied to a worker only for a run. */
function workspace(): Workspace {
  const { program, isStackCode, rules, options } = sheet();
  return { program, is_stack_code: isStackCode, rules, options: words(options), files: data.sources };
}

function workspaceWithData(): Workspace {
  return { ...workspace(), files: data.files };
}

function load(next: Sheet, name: string): void {
  program.load(next.program);
  rules.load(next.rules);
  data.load(next.data);
  options.value = next.options;
  language.value = next.isStackCode ? "stack" : "source";
  inputTabs.select(next.rules !== "" ? "rules" : "data");
  output.clear();
  saved = "all";
  notify("");
  menu.show(name);
  changed();
}

function mayLeave(): boolean {
  return saved === "all" || confirm("Not all of this text could be saved. Leave it?");
}

/** Opens a draft by its key, or an example by its name. Only an example runs unasked. */
function choose(name: string): void {
  if (!mayLeave()) {
    menu.show(drafts.currentKey ?? NEW);
    return;
  }
  forgetLink();
  const draft = drafts.open(name);
  const example = EXAMPLES.find((example) => example.name === name);
  if (!draft) drafts.leaveFor(name);
  load(draft ?? example?.sheet ?? BLANK, draft || example ? name : NEW);
  viewTabs.select(example?.view ?? "output");
  if (example) void run();
}

async function openLink(): Promise<void> {
  const linked = await linkedSheet();
  if (!linked) {
    resume();
    notify("This link is damaged, or was cut short.");
  } else if (mayLeave()) {
    drafts.leaveFor("");
    load(linked, LINKED);
    viewTabs.select("output");
  }
}

function resume(): void {
  choose(drafts.lastShown || drafts.all()[0]?.key || WELCOME.name);
}

function edited(): void {
  const [key, before] = [drafts.currentKey, saved];
  saved = drafts.save(sheet());
  forgetLink();
  if (drafts.currentKey !== key) menu.show(drafts.currentKey ?? NEW);
  if (saved === "nothing") notify("The browser's storage is full or turned off, so this text is not saved.");
  else if (saved === "without data") notify("The pasted data is too long to be saved. The program and its rules are.");
  else if (before !== "all") notify("");
  changed();
}

function filesChanged(): void {
  inputTabs.select("data");
  changed();
}

function changed(): void {
  version += 1;
  output.markStale();
  const { isStackCode, rules, options } = sheet();
  byId("format", HTMLButtonElement).disabled = isStackCode;
  const filled = { data: !data.isEmpty, rules: rules.trim() !== "", options: options.trim() !== "" };
  for (const [name, has] of Object.entries(filled)) byId(`${name}-tab`, HTMLElement).classList.toggle("filled", has);
  clearTimeout(pause);
  pause = window.setTimeout(() => {
    void check();
    void updateView();
    if (drafts.currentKey) menu.show(drafts.currentKey);
  }, PAUSE);
}

async function check(): Promise<void> {
  const asked = version;
  const reply = await assistant.ask("check", { workspace: workspace() });
  if (!reply || asked !== version) return;
  if ("ok" in reply) showMarks(reply.ok);
  else if (reply.failure.marks.length > 0) showMarks(reply.failure.marks);
  else
    showMarks([{ file: null, range: [0, 0], severity: "error", message: reply.failure.text.replace(/^error: /, "") }]);
}

/** Underlines each diagnostic, and tells the first below the editor. */
function showMarks(marks: Mark[]): void {
  const editorOf = ({ file }: Mark) => (file === "my.rules" ? rules : /^main\.(dol|stk)$/.test(file ?? "") && program);
  for (const editor of [program, rules]) editor.showMarks(marks.filter((mark) => editorOf(mark) === editor));
  const first = marks.find((mark) => mark.severity === "error") ?? marks[0];
  const problems = byId("problems", HTMLDivElement);
  if (!first) {
    fill(problems);
    return;
  }
  const editor = editorOf(first);
  const goThere = () => {
    if (editor === rules) inputTabs.select("rules");
    if (editor) editor.goTo(first.range[0]);
  };
  const place = editor === program || first.file === null ? "" : `${first.file}: `;
  const more = marks.length > 1 && element("small", "", ` and ${marks.length - 1} more`);
  fill(problems, button(`plain ${first.severity}`, goThere, place, first.message.split("\n")[0], more));
}

async function updateView(): Promise<void> {
  const view = views[viewTabs.selected];
  if (!view) return;
  updates += 1;
  showBusy();
  await view.update(view instanceof StepsView ? workspaceWithData() : workspace());
  updates -= 1;
  showBusy();
}

function showBusy(): void {
  const isBusy = output.isRunning || updates > 0;
  byId("stop", HTMLButtonElement).setAttribute("aria-disabled", String(!isBusy));
  byId("views", HTMLElement).setAttribute("aria-busy", String(isBusy));
}

async function run(): Promise<void> {
  const asked = version;
  const marks = await output.run(workspaceWithData());
  if (!marks || asked !== version || marks.length === 0) return;
  // A fault of the run must outlast a check that is still to come.
  clearTimeout(pause);
  version += 1;
  showMarks(marks);
  void updateView();
}

function runAndShow(): void {
  viewTabs.select("output");
  byId("view-tabs", HTMLDivElement).scrollIntoView({ block: "nearest" });
  void run();
}

function stop(): void {
  output.stop();
  if (updates > 0) views[viewTabs.selected]?.stop();
}

async function format(): Promise<void> {
  if (sheet().isStackCode) return;
  const text = program.text;
  const reply = await assistant.ask("format", { text });
  if (!reply || text !== program.text) return;
  if ("ok" in reply) program.replace(reply.ok);
  else notify(`Not formatted. ${reply.failure.text.split("\n")[0]}`);
}

async function share(): Promise<void> {
  const link = await linkTo(sheet());
  if (!link) return notify("This program is too long for a link.");
  const [field, state] = [byId("link", HTMLInputElement), byId("copied", HTMLElement)];
  field.value = link;
  state.textContent = "Copy the link";
  byId("sharing", HTMLDialogElement).showModal();
  field.select();
  await navigator.clipboard?.writeText(link).then(
    () => fill(state, "The link is copied"),
    () => {},
  );
}

function deleteDraft(): void {
  if (!confirm("Delete this draft for good?")) return;
  drafts.deleteCurrent();
  saved = "all";
  resume();
}

function notify(text: string): void {
  const dismiss = button("plain", () => notify(""), "Dismiss");
  fill(byId("notice", HTMLDivElement), ...(text ? [element("span", "", text), dismiss] : []));
}

for (const [id, action] of Object.entries({ run: runAndShow, stop, format, share, delete: deleteDraft })) {
  byId(id, HTMLButtonElement).addEventListener("click", action);
}
options.addEventListener("input", edited);
language.addEventListener("change", edited);
addEventListener("keydown", (event) => {
  // The editor may have used it, to close its list of completions.
  if (event.key === "Escape" && !event.defaultPrevented) return stop();
  const isRun = event.key === "Enter" && (event.ctrlKey || event.metaKey);
  const isFormat = event.code === "KeyF" && event.altKey && event.shiftKey;
  if (isRun || isFormat) event.preventDefault();
  if (isRun) runAndShow();
  if (isFormat) void format();
});
addEventListener("hashchange", () => isLinked() && openLink());
addEventListener("beforeunload", (event) => saved !== "all" && event.preventDefault());
module.catch((error) => notify(`This browser cannot run the compiler: ${error}`));

if (isLinked()) void openLink();
else resume();
