"""What the optimizer did, and whether rules and equations hold. Each answer prints as text, and draws itself in a notebook."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import Any, Literal, Unpack

from . import _native
from ._compile import recipe_of
from ._recipe import Options, Recipe, RuleFile
from ._thunk import Thunk

COLOURS = {"holds": "#2e9e6b", "open": "#c98a1b", "refuted": "#d6453d"}


@dataclass(frozen=True, repr=False)
class Verdict:
    """What became of a claim. It is true only if the claim holds."""

    finding: Literal["holds", "open", "refuted"]
    text: str
    """The proof, the counterexample, or why there is neither."""

    def __bool__(self) -> bool:
        return self.finding == "holds"

    def __repr__(self) -> str:
        return self.text.rstrip("\n")

    def _repr_html_(self) -> str:
        heading, _, body = repr(self).partition("\n")
        colour = COLOURS[self.finding]
        return _panel(colour, f'<b style="color: {colour}">{escape(heading)}</b>\n{escape(body)}'.rstrip("\n"))


class Verdicts(tuple[Verdict, ...]):
    """One for each rule. It is true only if all hold."""

    def __bool__(self) -> bool:
        return all(self)

    def __repr__(self) -> str:
        return "\n".join(map(repr, self))

    def _repr_html_(self) -> str:
        return "".join(verdict._repr_html_() for verdict in self)


class Rules(RuleFile):
    """Rewrite rules, for the option `rules`. Their `program` declares any functions that they name."""

    def check(self, program: str = "") -> Verdicts:
        """Searches for a counterexample to each rule."""
        return self._judge(program, None)

    def prove(self, program: str = "", *, solver: str = "z3", timeout: int = 20) -> Verdicts:
        """Proves each rule with an SMT solver, which may take `timeout` seconds over one answer."""
        return self._judge(program, (solver, timeout))

    def _judge(self, program: str, solver: tuple[str, int] | None) -> Verdicts:
        return Verdicts(Verdict(*entry) for entry in _native.judge_rules(Recipe.of(program, rules=self), solver))

    def _repr_html_(self) -> str:
        return _panel("#888", f"<b>{escape(self.name)}</b>\n{escape(self.text.strip())}")


@dataclass(frozen=True, repr=False)
class Explanation:
    """What the optimizer did to a program, and why it did no more."""

    text: str
    html: str
    """A whole page, which loads nothing and runs no script."""
    data: dict[str, Any]
    """What `dollop explain --json` prints."""
    rules_used: list[str]

    def __repr__(self) -> str:
        return self.text.rstrip("\n")

    def _repr_html_(self) -> str:
        # In a frame, the page's styles stay out of the notebook.
        style = "width: 100%; height: 36em; border: 1px solid #8884; border-radius: 6px; resize: vertical"
        return f'<iframe sandbox title="dollop explain" style="{style}" srcdoc="{escape(self.html)}"></iframe>'


def explain(
    program: str | Thunk | _native.Function, /, *, why: str | None = None, **options: Unpack[Options]
) -> Explanation:
    """Explains a program, or the one that a function came from. With `why`, the remarks are about that rule alone."""
    if isinstance(program, _native.Function):
        if options:
            raise TypeError("a compiled function has its options already: explain its source to try others")
        recipe = program._recipe
    else:
        recipe = recipe_of(program, options)
    text, page, data, rules_used = _native.explain(recipe, why)
    return Explanation(text, page, json.loads(data), rules_used)


def equiv(
    left: str | Thunk,
    right: str | Thunk,
    /,
    *,
    rules: str | RuleFile | Iterable[str | RuleFile] = (),
    solver: str = "z3",
    timeout: int = 20,
) -> Verdict:
    """Whether two expressions are equal for all values of their free names. The solver is asked only if no rules show it."""
    return Verdict(*_native.equiv(Recipe.of("", rules=rules), _source(left), _source(right), (solver, timeout)))


def _source(program: str | Thunk) -> str:
    if not isinstance(program, Thunk):
        return program
    source: str = explain(program).data["functions"][0]["before"]["source"]
    return source


def _panel(colour: str, html: str) -> str:
    style = (
        f"margin: 4px 0; padding: 6px 12px; border-left: 4px solid {colour}; background: #8881; white-space: pre-wrap"
    )
    return f'<pre style="{style}">{html}</pre>'
