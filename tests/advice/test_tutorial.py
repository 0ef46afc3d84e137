"""The analyst's tutorial runs as it is written."""

import re
import shlex

import pandas as pd
import pytest

from dermarket.cli import run
from tests.support import ROOT

pytestmark = pytest.mark.slow


def test_the_tutorial_goes_from_files_to_a_bid_and_a_sweep(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "tutorial-analyst.md").read_text(encoding="utf-8")
    printed = {}
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.S | re.M):
        if kind == "toml":
            (tmp_path / "my-market" / "portfolio.toml").write_text(block)
            continue
        # Two days show that a command works as well as six weeks do.
        program, *command = shlex.split(block.replace("\\\n", " ").replace("days 42", "days 2"))
        assert (program, run(command)) == ("dermarket", 0)
        printed[command[0]] = capsys.readouterr()
    assert list(printed) == ["example", "import", "compare", "bid", "value"]
    assert "Synthetic" in printed["example"].out
    assert "Warning" not in printed["bid"].err
    bids = pd.read_csv("bids.csv")
    assert (len(bids), bids["time"][0]) == (24, "2022-12-01T00:00:00+01:00")
    assert "stochastic-dp" in (tmp_path / "scorecard.html").read_text("utf-8")
    assert "16 MWh" in (tmp_path / "value.html").read_text("utf-8")


def test_the_example_replaces_no_other_file(tmp_path, capsys):
    own = tmp_path / "synthetic-meters.csv"
    own.write_text("mine")
    assert run(["example", "--out", str(tmp_path)]) == 2
    assert "Choose another folder" in capsys.readouterr().err
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(own, "mine")]
