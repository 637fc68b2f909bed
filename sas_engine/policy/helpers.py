"""The programs that well-known apps start to do their work, which lie beside the app's own binary."""

import contextlib
import os

from sas_engine.policy.natures import Nature, nature_of

_MOZILLA = (
    *("plugin-container", "glxtest", "vaapitest", "vulkantest", "v4l2test"),
    *("crashhelper", "crashreporter", "minidump-analyzer", "pingsender"),
)
_CHROMIUM = ("chrome_crashpad_handler",)
_HELPERS = {
    "oosplash": ("soffice.bin", "javaldx", "opencltest", "xpdfimport"),
    "firefox": ("firefox-bin", *_MOZILLA),
    "firefox-esr": ("firefox-bin", *_MOZILLA),
    "thunderbird": ("thunderbird-bin", *_MOZILLA),
    "chromium": _CHROMIUM,
    "chromium-browser": _CHROMIUM,
    "chrome": _CHROMIUM,
}
_ALL = {name for names in _HELPERS.values() for name in names}


def helpers_beside(program: str) -> list[str]:
    """`program` is a real path, and so is each helper's."""
    folder, name = os.path.split(program)
    paths = (os.path.join(folder, helper) for helper in _HELPERS.get(name, ()))
    with contextlib.suppress(OSError):
        return [
            path
            for path in paths
            if os.path.isfile(path) and not os.path.islink(path) and nature_of(path) == Nature.BINARY
        ]
    return []


def has_helper_name(path: str) -> bool:
    return os.path.basename(path) in _ALL
