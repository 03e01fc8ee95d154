"""A Dollop function's parameters, as `inspect` and `help` show them."""

import keyword
from inspect import Parameter, Signature


def signature(parameters: list[tuple[str | None, str]]) -> Signature:
    """Each parameter is its name, and "required", "optional" or "rest"."""
    names = [name if name and name.isidentifier() and not keyword.iskeyword(name) else None for name, _ in parameters]
    # One without a usable name goes by position, and so do those before it.
    positional = max(
        (at + 1 for at, name in enumerate(names) if name is None and parameters[at][1] != "rest"), default=0
    )
    taken, shown = {name for name in names if name}, dict[str, Parameter]()
    for at, (name, (_, need)) in enumerate(zip(names, parameters, strict=True)):
        if name is None or name in shown:
            name = f"_{at}"
            while name in taken:
                name += "_"
        kind = Parameter.POSITIONAL_ONLY if at < positional else Parameter.POSITIONAL_OR_KEYWORD
        default = None if need == "optional" else Parameter.empty
        shown[name] = Parameter(name, Parameter.VAR_POSITIONAL if need == "rest" else kind, default=default)
    return Signature(list(shown.values()))
