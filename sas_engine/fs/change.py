"""What every call that changes the filesystem has in common."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from sas_engine.store.store import Store


class _OnStore(Protocol):
    store: Store
    write_through: bool


_Self = TypeVar("_Self", bound=_OnStore)
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def change(
    method: Callable[Concatenate[_Self, _Arguments], _Result],
) -> Callable[Concatenate[_Self, _Arguments], _Result]:
    """Make a method all or nothing on the card, and durable on return under write-through.

    The method must raise its refusals before its first edit. Anything that interrupts it later leaves
    half a change in memory, so the store stops writing.
    """

    @wraps(method)
    def run(self: _Self, /, *arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        store = self.store
        store.mark()
        try:
            result = method(self, *arguments, **options)
        except BaseException as error:
            if store.edited:
                store.fail(error)
            raise
        if self.write_through:
            store.commit()
        return result

    return run
