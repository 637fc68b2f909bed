"""The tree of commands."""

import typer

app = typer.Typer(
    help="Encrypted memory cards that open only to approved applications.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _root() -> None:
    pass
