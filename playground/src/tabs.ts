// A row of tabs, each of which shows the panel that its `aria-controls` names. The arrow keys move between them.

export class Tabs {
  private readonly tabs: HTMLElement[];
  selected = "";

  constructor(
    list: HTMLElement,
    private readonly onSelect: () => void = () => {},
  ) {
    this.tabs = [...list.querySelectorAll<HTMLElement>("[role=tab]")];
    for (const [index, tab] of this.tabs.entries()) {
      tab.addEventListener("click", () => this.select(panelOf(tab)));
      tab.addEventListener("keydown", (event) => {
        const moves: Record<string, number> = { ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: -1 };
        const move = moves[event.key];
        const next = move === undefined || event.altKey ? undefined : this.tabs.at(move % this.tabs.length);
        if (!next) return;
        event.preventDefault();
        next.focus();
        next.click();
      });
    }
  }

  select(panel: string): void {
    this.selected = panel;
    for (const tab of this.tabs) {
      const isSelected = panelOf(tab) === panel;
      tab.setAttribute("aria-selected", String(isSelected));
      tab.tabIndex = isSelected ? 0 : -1;
      document.getElementById(panelOf(tab))?.toggleAttribute("hidden", !isSelected);
    }
    this.onSelect();
  }
}

function panelOf(tab: HTMLElement): string {
  return tab.getAttribute("aria-controls") ?? "";
}
