"""The manual's examples run, and its links lead somewhere."""

import json
import re

import pytest

import dermarket as dm
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("*/README.md")), *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in PAGES if not page.parent.name.startswith(".")]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in examples(page):
        exec(compile(example, name_of(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_wrapped_says_that_loading_runs_code():
    assert "normaliser runs code" in dm.Wrapped.__doc__


def test_the_readme_names_the_open_tasks_that_have_a_trained_agent():
    cases = json.loads((ROOT / "baselines" / "reference.json").read_text("utf-8"))["cases"]
    claim = re.search(r"Of these four, only (.*?) ha\w+ a\strained", PAGES[0].read_text("utf-8"))
    open_tasks = ("shift-v1", "impact-v1", "peer-v0", "community-v1")
    trained = [name for name in open_tasks if cases[name]["separation"]["best_agent"]]
    assert re.findall("`(.*?)`", claim[1]) == trained


def test_the_site_lists_every_page():
    listed = re.findall(r" (\S+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in ROOT.glob("docs/*.md"))


def test_the_api_reference_has_every_exported_function_and_class():
    shown = re.findall(r"^::: dermarket\.(\w+)$", (ROOT / "docs" / "api.md").read_text(), re.M)
    assert sorted(shown) == [name for name in sorted(dm.__all__) if callable(getattr(dm, name))]
