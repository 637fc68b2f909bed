"""What an admitted app has looked at, the kernel must not tell an app that a rule leaves out."""

import pytest

from sas_engine.mount import remote
from sas_engine.policy.policy import Rule
from tests.support.cards import Files
from tests.support.mounts import PYTHON, policy_of

APPS = PYTHON, "stat", "mv", "rm", "ln"
RULES = Rule("/hr/", apps=("python3",)), Rule("*.key", apps=("python3",))
WATCH = """__import__("threading").Thread(
    target=lambda: any(os.path.exists({!r}) is None for _ in iter(int, 1)), daemon=True).start()"""


@pytest.fixture
def watched(make_card, user, converse):
    """Mount for the user, and have an admitted app look at a path without pause."""

    def mount(path, rules=RULES):
        card = make_card(policy_of(*APPS, rules=rules))
        with card.open() as opened:
            files = Files(opened)
            files.mkdir("hr"), files.mkdir("open")
            for name in ("hr/pay", "open/door.key", "open/plain"):
                files.save(name, b"12345")
            files.link("hr/pay", "open/link")
        card.mount(user=user.name)
        card.app = converse(card)
        assert card.app.ask(f"os.stat({str(card.folder / path)!r}).st_size") in (0, 5)
        card.app.ask(WATCH.format(str(card.folder / path)).replace("\n", ""))
        return card

    return mount


def refused(user, *command):
    return "not permitted" in user.sas("run", *command, expect=1).stderr


@pytest.mark.parametrize("path", ["open/link", "open/door.key", "hr"])
def test_a_hidden_file_stays_hidden_while_an_admitted_app_looks_at_it(watched, user, path):
    top = watched(path).folder
    assert refused(user, "stat", "--cached=always", top / path)
    assert refused(user, "mv", top / path, top / "open/mine")
    assert refused(user, "mv", "-T", top / "open/plain", top / path)
    assert refused(user, "ln", top / path, top / "open/mine")
    assert refused(user, "rm", "-r", top / path)
    assert user.sas("run", "stat", "--cached=always", "--format=%s", top / "open/plain").stdout == "5\n"


def test_a_new_rule_hides_what_the_kernel_has_at_hand(watched, user):
    card = watched("open/door.key", rules=())
    remote.apply_policy(card.folder, policy_of(*APPS, rules=RULES, revision=2))
    assert refused(user, "stat", "--cached=always", card.folder / "open/door.key")


@pytest.mark.parametrize(("call", "new"), [("rename", "open/new.key"), ("link", "hr/new")])
def test_a_new_name_hides_what_the_kernel_has_at_hand(watched, user, call, new):
    card = watched("open/plain")
    assert card.app.ask(f"os.{call}({str(card.folder / 'open/plain')!r}, {str(card.folder / new)!r})") is None
    assert refused(user, "stat", "--cached=always", card.folder / (new if call == "rename" else "open/plain"))
