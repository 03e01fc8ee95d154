// Making and finding elements. A string always becomes text: only the compiler's own HTML is parsed.

import type { Colours, Failure, Html } from "./protocol.ts";

type Child = Node | string | false | null | undefined;

export function element<Tag extends keyof HTMLElementTagNameMap>(tag: Tag, className: string, ...children: Child[]) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  fill(made, ...children);
  return made;
}

export function fill(parent: ParentNode, ...children: Child[]): void {
  parent.replaceChildren(...children.filter((child): child is Node | string => Boolean(child)));
}

export function markup(tag: keyof HTMLElementTagNameMap, className: string, html: Html): HTMLElement {
  const made = element(tag, className);
  made.innerHTML = html;
  return made;
}

export function button(className: string, onClick: () => void, ...children: Child[]): HTMLButtonElement {
  const made = element("button", className, ...children);
  made.type = "button";
  made.addEventListener("click", onClick);
  return made;
}

/** An element of index.html. */
export function byId<T extends HTMLElement>(id: string, type: new () => T): T {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no ${type.name} #${id}`);
  return found;
}

export function coloured(text: string, colours: Colours): HTMLElement {
  const block = element("pre", "");
  let done = 0;
  for (const [[from, to], name] of colours) {
    block.append(text.slice(done, from), element("span", name, text.slice(from, to)));
    done = to;
  }
  block.append(text.slice(done));
  return block;
}

export function failureBlock({ text }: Failure): HTMLElement {
  const [first = "", ...rest] = text.split("\n");
  return element("pre", "failure", element("b", "", first), rest.length > 0 && `\n${rest.join("\n")}`);
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
