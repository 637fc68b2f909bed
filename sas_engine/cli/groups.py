"""Options that several commands share, and that together make one value."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

_Command = Callable[..., None]


def option_group(name: str, build: Callable[..., object]) -> Callable[[_Command], _Command]:
    """A decorator. The command gets the options of `build`, and its parameter `name` what that returns."""
    shared = inspect.signature(build).parameters

    def decorate(command: _Command) -> _Command:
        own = [each for each in inspect.signature(command).parameters.values() if each.name != name]

        @functools.wraps(command)
        def run(**options: Any) -> None:
            options[name] = build(**{option: options.pop(option) for option in shared})
            command(**options)

        parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared.values())]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate
