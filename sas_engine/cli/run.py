"""The quick path of `sas run`, which stands before every app's start and so loads no Typer."""

from pathlib import Path

from sas_engine.launch.run import run_app


def run_plainly(arguments: list[str]) -> int | None:
    """The app's exit status; None for help or a mistake, which the full parser explains."""
    options: dict[str, Path] = {}
    rest = list(arguments)
    while rest and rest[0].startswith("-"):
        option, equals, value = rest.pop(0).partition("=")
        if option == "--" and not equals:
            break
        if option not in ("--card", "--cwd") or not (equals or rest):
            return None
        options[option] = Path(value if equals else rest.pop(0))
    return run_app(rest, options.get("--card"), options.get("--cwd")) if rest else None
