"""The examples in the README, the manual and the notebook all run."""

import json
import re
from pathlib import Path

import pytest

import jaxrisk
import jaxrisk.data
from jaxrisk.cli import parser

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def execute(cells, monkeypatch, capsys):
    """Run the cells in one namespace, and check that their main result is sound."""
    monkeypatch.chdir(ROOT)
    names = {}
    for cell in cells:
        exec(cell, names)
    assert capsys.readouterr().out
    assert "risk" not in names or names["risk"].ok


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_examples(page, monkeypatch, capsys):
    execute(blocks(page, "python"), monkeypatch, capsys)


def test_the_notebook(monkeypatch, capsys):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    cells = json.loads((ROOT / "docs" / "tour.ipynb").read_text("utf-8"))["cells"]
    execute(
        ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"],
        monkeypatch,
        capsys,
    )


def test_the_commands_parse():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [line.split("#")[0].split()[1:] for line in lines if line.startswith("jaxrisk ")]
    assert {parser.build().parse_args(words).command for words in commands} >= {
        "demo",
        "var",
        "fit",
        "inspect",
    }


def test_the_example_model_file_loads(tmp_path):
    (tmp_path / "model.json").write_text(blocks(ROOT / "docs" / "models.md", "json")[0])
    assert jaxrisk.data.load_model(tmp_path / "model.json").model().dimension == 2


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_api_page_lists_every_public_name():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text("utf-8")))
    for module in (jaxrisk, jaxrisk.methods, jaxrisk.marginals, jaxrisk.data):
        assert not set(module.__all__) - words
