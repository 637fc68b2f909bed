"""A user's desktop on a private display, with no network."""

import contextlib
import os
import subprocess

import pytest

from tests.support.driver import x_server
from tests.support.mounts import wait_until

WARNING = "The card is about to lock"


class Screen:
    def __init__(self, user, environment):
        self.user = user
        self.environment = environment
        self.programs = contextlib.ExitStack()

    def start(self, *command, **environment):
        """As the user, until the test ends."""
        options = self.user.options(self.environment | environment, stdin=subprocess.DEVNULL)
        identity = f"--reuid={options.pop('user')}", f"--regid={options.pop('group')}", "--clear-groups"
        program = subprocess.Popen(["unshare", "--net", "setpriv", *identity, *map(str, command)], **options)
        self.programs.callback(program.wait)
        self.programs.callback(program.terminate)
        return program

    def xdotool(self, *arguments):
        command = ["xdotool", *map(str, arguments)]
        done = subprocess.run(command, env=os.environ | self.environment, capture_output=True, text=True)
        return done.stdout.strip()

    def window(self, title):
        return self.xdotool("search", "--onlyvisible", "--name", title)

    def type_until(self, condition):
        wait_until(lambda: self.xdotool("key", "x") or condition())


@pytest.fixture
def screen(user):
    with x_server("800x600") as display:
        made = Screen(user, {"DISPLAY": display})
        with made.programs:
            yield made
