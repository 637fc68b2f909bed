"""The `sas` command: parsing and printing only."""

import io
import sys

from sas_engine.errors import ExitCode, SasError, from_os_error


def main() -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the locale can't spell must not cost the line it is on, which may hold a recovery code.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(sys.argv[1:])
    except KeyboardInterrupt:
        return ExitCode.CANCELLED
    except BrokenPipeError:
        sys.stdout = None
        return ExitCode.FAILED
    except SasError as error:
        return _report(error)
    except OSError as error:
        return _report(from_os_error(error))


def _dispatch(arguments: list[str]) -> int:
    if arguments[:1] == ["run"]:
        from sas_engine.cli.run import run_plainly

        if (status := run_plainly(arguments[1:])) is not None:
            return status

    from sas_engine.cli.app import execute

    return execute(arguments)


def _report(error: SasError) -> int:
    from sas_engine.cli.output import warn

    warn(str(error))
    return error.exit_code
