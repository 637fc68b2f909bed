import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sas_engine

PAGE = (Path(__file__).parents[1] / "docs/python.md").read_text()


def test_the_example_in_the_manual_runs(tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    subprocess.run([sys.executable, "-c", example], cwd=tmp_path, check=True)
    assert sas_engine.export_files(tmp_path / "card.img", tmp_path / "out").files == 1
    assert (tmp_path / "out/prices.txt").read_text() == "Prices for March\n"


@pytest.mark.parametrize("name", sas_engine.__all__)
def test_each_public_name_is_documented_with_its_arguments(name):
    public = getattr(sas_engine, name)
    if inspect.isclass(public):
        assert f"`{name}`" in PAGE
    else:
        (documented,) = re.findall(rf"^\| `{name}\((.*?)\)`", PAGE, re.MULTILINE)
        arguments = [part.partition("=")[0] for part in documented.split(", ") if part != "*"]
        assert arguments == list(inspect.signature(public).parameters)


def test_a_mistake_raises_sas_error(tmp_path):
    for mistake in (
        lambda: sas_engine.create_key("office", store="drawer"),
        lambda: sas_engine.start_app(tmp_path, "not a list"),
        lambda: sas_engine.check_card(tmp_path / ("n" * 300)),
    ):
        with pytest.raises(sas_engine.SasError):
            mistake()
