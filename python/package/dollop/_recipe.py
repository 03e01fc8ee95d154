"""A program's text and options: all that it takes to compile it again in another process."""

import functools
import inspect
import operator
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypedDict, Unpack

from . import _native


@dataclass(frozen=True)
class RuleFile:
    """Rewrite rules, and the name by which errors call them."""

    text: str
    name: str = "<rules>"


@dataclass(frozen=True)
class Pure:
    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def pure(function: Callable[..., Any]) -> Pure:
    """Marks a host function that only gives its result. Its calls may then be shared, repeated and reordered."""
    return Pure(function)


class Options(TypedDict, total=False):
    name: str
    rules: str | RuleFile | Iterable[str | RuleFile]
    functions: Mapping[str, Callable[..., Any]]
    modules: Mapping[str, str]
    read: Callable[[str], bytes]
    level: int
    threads: int
    max_memory: int
    max_steps: int


@dataclass(frozen=True)
class Recipe:
    """`src/recipe.rs` reads its fields and properties."""

    source: str
    name: str
    rule_files: tuple[tuple[str, str], ...]
    functions: tuple[tuple[str, Callable[..., Any]], ...]
    modules: tuple[tuple[str, str], ...]
    read: Callable[[str], bytes] | None
    level: int
    threads: int | None
    max_memory: int | None
    max_steps: int | None

    @classmethod
    def of(cls, source: str, **options: Unpack[Options]) -> Self:
        """Checks the options, and fills in their defaults."""
        for option in options.keys() - Options.__optional_keys__:
            raise TypeError(f"there is no option `{option}`, only {', '.join(Options.__annotations__)}")
        rules = options.get("rules", ())
        given = [rules] if isinstance(rules, str | RuleFile) else rules
        files = [it if isinstance(it, RuleFile) else RuleFile(it) for it in given]
        level, read = options.get("level", 2), options.get("read")
        if level not in (0, 1, 2):
            raise ValueError(f"`level` must be 0, 1 or 2, not {level!r}")
        if read is not None and not callable(read):
            raise TypeError("`read` must be a function from a path to bytes")
        for option in ("functions", "modules"):
            if not isinstance(options.get(option, {}), Mapping):
                raise TypeError(f"`{option}` must be a dict, whose keys are names")
        return cls(
            source=_text("the program", source),
            name=_text("`name`", options.get("name", "<dollop>")),
            rule_files=tuple((file.name, _text("a rule file", file.text)) for file in files),
            functions=tuple(options.get("functions", {}).items()),
            modules=tuple((path, _text("a module", text)) for path, text in options.get("modules", {}).items()),
            read=read,
            level=int(level),
            threads=_count("threads", options.get("threads")),
            max_memory=_count("max_memory", options.get("max_memory")),
            max_steps=_count("max_steps", options.get("max_steps")),
        )

    @property
    def callbacks(self) -> list[Callable[..., Any]]:
        return [_unmarked(function) for _, function in self.functions]

    @property
    def declarations(self) -> list[tuple[str, list[str], bool]]:
        return [(name, _parameters(name, _unmarked(it)), isinstance(it, Pure)) for name, it in self.functions]

    @property
    def can_read(self) -> bool:
        return self.read is not None

    @property
    def memory_limit(self) -> int:
        """By default, three quarters of the memory of the machine or the container that runs it."""
        if self.max_memory is not None:
            return self.max_memory
        if not hasattr(os, "sysconf"):
            return 8 << 30
        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        return min(physical, _native.container_memory() or physical) // 4 * 3


def restore(recipe: Recipe, number: int) -> _native.Function:
    """Unpickles a function: the one with this number in the program's result."""
    # A Dask worker unpickles a function for each task. Callbacks may have state, so theirs is not shared.
    exports = _exports if recipe.functions or recipe.read else _recent_exports
    return exports(recipe)[number]


def _exports(recipe: Recipe) -> list[_native.Function]:
    return _native.run(recipe)[1]


_recent_exports = functools.lru_cache(maxsize=16)(_exports)


def _text(what: str, text: object) -> str:
    if not isinstance(text, str):
        raise TypeError(f"{what} must be a str, not {type(text).__name__}")
    return text


def _count(option: str, count: int | None) -> int | None:
    if count is None:
        return None
    if not hasattr(count, "__index__"):
        raise TypeError(f"`{option}` must be an int, not {type(count).__name__}")
    if count < 1:
        raise ValueError(f"`{option}` must be at least 1, not {count}")
    return min(operator.index(count), sys.maxsize)


def _unmarked(function: Callable[..., Any]) -> Callable[..., Any]:
    return function.function if isinstance(function, Pure) else function


def _parameters(name: str, function: Callable[..., Any]) -> list[str]:
    """The parameters that a call must supply. Dollop passes just those."""
    if not callable(function):
        raise TypeError(f"the host function `{name}` must be callable, but it is {type(function).__name__}")
    unknown = TypeError(f"the host function `{name}` must take a fixed count of positional arguments: use a lambda")
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        raise unknown from None
    required = [it for it in parameters if it.default is it.empty and it.kind != it.VAR_KEYWORD]
    if any(it.kind in (it.VAR_POSITIONAL, it.KEYWORD_ONLY) for it in required):
        raise unknown
    return [it.name for it in required]
