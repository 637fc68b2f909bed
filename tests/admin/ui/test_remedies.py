import ast
from pathlib import Path

import sas_engine
from sas_admin.ui import remedies


def test_every_reworded_remedy_is_one_that_the_engine_gives(qapp):
    sources = (path.read_text() for path in Path(sas_engine.__file__).parent.rglob("*.py"))
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    said = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    assert [phrase for phrase in remedies.wordings() if phrase not in said] == []


def test_the_cause_stays_and_the_flag_goes(qapp):
    message = "The keyring didn't keep the key. Choose --store file or --store token."
    assert (
        remedies.for_console(message) == "The keyring didn't keep the key. Choose a file or a token instead."
    )
