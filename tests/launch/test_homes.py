"""With home=card, all that an app keeps is on the card, and no other app's."""

import os

import pytest

from sas_engine.mount import remote
from sas_engine.policy.policy import Home, Rule
from tests.support.mounts import PYTHON, SECRET, approved, policy_of

KEEP = "[open(os.path.expanduser(os.path.expandvars(p)), 'w').write('mark') for p in ('~/.rc', '$TMPDIR/t')]"


@pytest.mark.parametrize("sealed", [False, True])
def test_the_home_follows_the_card_and_nothing_stays_behind(issue, user, converse, sealed):
    card = issue(policy_of(approved(PYTHON, read_only=True), home=Home.CARD, sealed=sealed))
    app = converse(card)
    assert app.ask(KEEP) == [4, 4]
    for name in ("HOME", "TMPDIR"):
        assert app.ask(f"os.path.realpath(os.environ['{name}'])").startswith(f"{card.folder}/")
    assert app.ask("open(os.path.expanduser('~/Documents/secret.txt')).read()") == SECRET
    assert app.ask("open(os.path.expanduser('~/Documents/new'), 'w')") == "PermissionError"
    app.finish()
    assert os.listdir(user.home) == []
    card.remount(user=user.name)
    app = converse(card)
    assert app.ask("open(os.path.expanduser('~/.rc')).read(), os.listdir(os.environ['TMPDIR'])") == (
        "mark",
        [],
    )


@pytest.mark.parametrize("later", [Home.CARD, Home.MACHINE])
def test_no_app_reaches_anothers_home(issue, user, converse, later):
    apps = PYTHON, "cat", "ls", "mv", "stat"
    card = issue(policy_of(*apps, home=Home.CARD))
    app = converse(card)
    app.ask(KEEP)
    home = app.ask("os.environ['HOME']")
    app.finish()
    remote.apply_policy(card.folder, policy_of(*apps, home=later, revision=2))
    card.remount(user=user.name)
    for command in (("cat", f"{home}/.rc"), ("ls", home), ("stat", "--cached=always", f"{home}/.rc")):
        assert "not permitted" in user.sas("run", *command, expect=None).stderr
    user.sas("run", "mv", os.path.dirname(home), card.folder / "mine", expect=1)
    assert ".rc" not in user.sas("run", "ls", "-AR", card.folder).stdout


def test_a_rule_cant_be_dodged_through_a_home(issue, converse):
    card = issue(policy_of(PYTHON, "cp", "cat", home=Home.CARD, rules=(Rule("/reports/", apps=("cp",)),)))
    app = converse(card)
    # The helper may read the file, and its starter may not.
    assert app.ask(f"os.system('cp {card.folder}/reports/q1.txt ~/copy 2> /dev/null')") != 0
    assert app.ask("open(os.path.expanduser('~/Documents/reports/q1.txt'))") == "PermissionError"
    app.ask(KEEP)
    assert app.ask("os.popen('cat ~/.rc').read()") == "mark"
    home, outside = app.ask("os.environ['HOME']"), f"{card.folder}/secret.txt"
    for call in (
        f"link('{outside}', '{home}/x')",
        f"rename('{outside}', '{home}/x')",
        f"rename('{home}/.rc', '{outside}')",
    ):
        assert app.ask(f"os.{call}") == "OSError"
    assert app.ask(f"os.rename('{home}/.rc', '{home}/.tmp/rc')") is None
    assert (
        app.ask(f"__import__('shutil').move('{home}/.tmp/rc', '{outside}') and open('{outside}').read()")
        == "mark"
    )


def test_on_a_write_protected_card_the_home_is_in_memory(issue, user, converse):
    app = converse(issue(policy_of(PYTHON, home=Home.CARD), read_only=True))
    assert app.ask("open(os.path.expanduser('~/.config/x'), 'w').write('mark')") == 4
    home = app.ask("os.environ['HOME']")
    assert home.startswith("/run/sas/launches/")
    user.run("cat", f"{home}/.config/x", expect=1)


def test_work_in_the_home_does_not_keep_the_card_from_going_idle(issue, converse):
    card = issue(policy_of(PYTHON, home=Home.CARD))
    app = converse(card)
    app.ask("__import__('time').sleep(0.6)")
    before = card.status().idle_seconds
    app.ask(KEEP)
    app.ask("__import__('time').sleep(0.6)")
    assert card.status().idle_seconds >= before + 0.6


@pytest.mark.parametrize("mount", ["issue", "issue_own"])
def test_sealed_launches_that_share_a_home_find_each_other(request, mount):
    mount, converse = map(request.getfixturevalue, (mount, "converse"))
    card = mount(policy_of(PYTHON, home=Home.CARD, sealed=True))
    first = converse(card)
    first.ask("open('/var/tmp/pipe', 'w').close()")
    assert converse(card).ask("os.listdir('/var/tmp')") == ["pipe"]
