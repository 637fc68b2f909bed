"""Finding the program that a wrapper script hands over to, without running the script.

This knows the few idioms that wrappers use and gives up on the rest. It only proposes: the
administrator is told what was found, and the gate goes by digests alone.
"""

import os
import re
import shlex
import shutil

from sas_engine.policy.natures import Nature, nature_of

_MAX_SIZE = 1 << 17
_MAX_WRAPPERS = 8
_SHELL = re.compile(r"#!\s*(\S*/env\s+(-S\s*)?|\S*/)(ba|da|k|z|a)?sh\b")
_ASSIGNMENT = re.compile(r"(\w+)=(.*)", re.DOTALL)
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)(?::?[-=]([^{}$]*))?\})")
_SUBSTITUTION = re.compile(r"\$\([^()]*\)|`[^`]*`")
_ALL_ARGUMENTS = {"$@", "${@}", "$*", "${1+$@}"}
_UNKNOWN = "$_"


def unwrap(path: str) -> list[str]:
    """Follow wrapper scripts to the first file that isn't one: its path, then the arguments that they add."""
    command = [path]
    for _ in range(_MAX_WRAPPERS):
        real = os.path.realpath(command[0])
        if nature_of(real) != Nature.SCRIPT or not (behind := command_behind(real)):
            return command
        command[:1] = behind
    return [path]


def command_behind(script: str) -> list[str] | None:
    """The path and fixed arguments of what the shell script at the real path `script` ends by running."""
    with open(script, "rb") as file:
        source = os.fsdecode(file.read(_MAX_SIZE + 1))
    if len(source) > _MAX_SIZE or not _SHELL.match(source):
        return None
    lines = [line for line in source.replace("\\\n", " ").split("\n") if line.strip()[:1] not in ("", "#")]
    variables: dict[str, str] = {}
    found = []
    for number, line in enumerate(lines, 1):
        last = number == len(lines)
        words = [_expand(word, variables) for word in _words(line)]
        for word in words[words[:1] in (["export"], ["readonly"]) :]:
            if not (assignment := _ASSIGNMENT.fullmatch(word)):
                break
            # An indented assignment is conditional, so its value can't be relied on.
            variables[assignment[1]] = _UNKNOWN if line[0].isspace() else assignment[2]
        if _ALL_ARGUMENTS & set(words) and (last or without_env(words)[:1] == ["exec"]):
            command = _command(words, os.path.dirname(script))
            if last and command:
                return command
            found.append(command)
    # The script doesn't end on its handover, so all its branches must agree.
    programs = {command and command[0] for command in found}
    return found[-1] if len(programs) == 1 else None


def without_env(words: list[str]) -> list[str]:
    """Drop the `env` and `NAME=value` that may precede a command."""
    while words and (_ASSIGNMENT.fullmatch(words[0]) or os.path.basename(words[0]) == "env"):
        words = words[1:]
        while words[:1] and words[0].startswith("-"):
            words = words[2 if words[0] in ("-u", "--unset") else 1 :]
    return words


def _words(line: str) -> list[str]:
    while (simpler := _SUBSTITUTION.sub(_UNKNOWN, line)) != line:
        line = simpler
    try:
        return shlex.split(re.sub(r"\s#.*", "", line))
    except ValueError:
        return []


def _expand(word: str, variables: dict[str, str]) -> str:
    expanded = _VARIABLE.sub(lambda use: variables.get(use[1] or use[2], use[3] or _UNKNOWN), word)
    return expanded if len(expanded) < 4096 else _UNKNOWN


def _command(words: list[str], folder: str) -> list[str] | None:
    words = without_env(words)
    if words[:1] == ["exec"]:
        words = words[3 if words[1:2] == ["-a"] else 1 :]
    # Unknown words ahead of the program are hooks for debuggers, which are normally empty.
    while words[1:] and words[0] in ("", _UNKNOWN):
        words = words[1:]
    if not (words := without_env(words)):
        return None
    # An unknown folder is nearly always the script's own, as from $(dirname "$0").
    program = re.sub(r"^(\$_|\$\{0%/\*\})(?=/)", lambda _: folder, words[0])
    if "$" in program or "\0" in program or ("/" in program and not os.path.isabs(program)):
        return None
    if not (path := shutil.which(program)):
        return None
    fixed = []
    for word in words[1:]:
        if "$" in word or re.match(r"\d?[<>|&;]", word):
            break
        fixed.append(word)
    return [path, *filter(None, fixed)]
