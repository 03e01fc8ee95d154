// All the text that the user has typed. An example, a draft and a link each hold one sheet.

export interface Sheet {
  program: string;
  isStackCode: boolean;
  rules: string;
  options: string;
  /** What was pasted as data. */
  data: string;
}

export const BLANK: Sheet = { program: "", isStackCode: false, rules: "", options: "", data: "" };

/** The sheet in parsed JSON from a link or from storage, which may hold anything. */
export function sheetOf(json: unknown): Sheet | undefined {
  if (typeof json !== "object" || json === null) return undefined;
  const { program, isStackCode, rules, options, data } = json as Record<string, unknown>;
  if (typeof program !== "string") return undefined;
  const text = (field: unknown) => (typeof field === "string" ? field : "");
  return { program, isStackCode: isStackCode === true, rules: text(rules), options: text(options), data: text(data) };
}

/** Splits options at blanks, but not between quotes. */
export function words(options: string): string[] {
  const found = options.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? [];
  return found.map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));
}
