"""What has been released stays. `fixtures/released.json` lists it, and may only grow."""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import pytest

from jaxrisk.cli import parser

RELEASED = json.loads((Path(__file__).parent / "fixtures" / "released.json").read_text())


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_released_call_keeps_its_arguments(name):
    """Those before the star keep their places, and a new one must have a default."""
    positional, _, named = (part.split() for part in RELEASED["calls"][name].partition("*"))
    now = inspect.signature(pkgutil.resolve_name(name)).parameters
    by_place = [key for key, each in now.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    assert by_place[: len(positional)] == positional and set(named) <= set(now)
    assert all(now[key].default is not now[key].empty for key in set(now) - {*positional, *named})


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_released_command_keeps_its_flags(command, capsys):
    with pytest.raises(SystemExit):
        parser.build().parse_args([command, "--help"])
    now = re.findall(r"(?<![\w-])--?[a-z][a-z-]*", capsys.readouterr().out)
    assert not set(RELEASED["flags"][command].split()) - set(now)
