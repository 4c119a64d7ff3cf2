"""The guides show what the commands print."""

import re
from pathlib import Path

import pytest

from jaxrisk.cli import main

ROOT = Path(__file__).parents[2]


def blocks(name, language):
    page = (ROOT / "docs" / "guides" / name).read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.S | re.M)


def words(text):
    return {" ".join(line.split()) for line in text.splitlines()} - {"..."}


@pytest.mark.slow
def test_the_stress_tests_and_the_positions(monkeypatch, capsys):
    monkeypatch.chdir(ROOT / "examples")
    positions = blocks("statement-to-report.md", "text")[1]
    for command, shown in zip(blocks("stress.md", "sh"), blocks("stress.md", "text"), strict=True):
        assert main([*command.split()[1:], "--no-cache"]) == 0
        assert not (words(shown) | words(positions)) - words(capsys.readouterr().out)
