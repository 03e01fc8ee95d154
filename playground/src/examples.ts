// The examples of the menu. The first is what a newcomer sees.

import grids from "../../examples/grids.dol";
import sales from "../../examples/sales.csv";
import concatenate from "../examples/concatenate.stk";
import fractal from "../examples/fractal.dol";
import laws from "../examples/laws.dol";
import lawsRules from "../examples/laws.rules";
import takings from "../examples/takings.dol";
import thunks from "../examples/thunks.dol";
import waves from "../examples/waves.dol";
import welcome from "../examples/welcome.dol";
import { BLANK, type Sheet } from "./sheet.ts";

export interface Example {
  name: string;
  sheet: Sheet;
  /** The panel that shows it best. */
  view: string;
}

function example(name: string, view: string, sheet: Partial<Sheet>): Example {
  return { name, view, sheet: { ...BLANK, ...sheet } };
}

export const WELCOME = example("Placeholders and forks", "output", { program: welcome });

export const EXAMPLES: Example[] = [
  WELCOME,
  example("Watch a thunk grow", "steps", { program: thunks }),
  example("Stack code by hand", "steps", { program: concatenate, isStackCode: true }),
  example("A table of sales", "output", { program: takings, data: sales }),
  example("A plot of waves", "output", { program: waves }),
  example("A picture of a fractal", "output", { program: fractal }),
  example("Life, and a maze", "output", { program: grids }),
  example("Rules of your own", "laboratory", { program: laws, rules: lawsRules, data: "[3, -1, 4, 1, -5, 9]" }),
];
