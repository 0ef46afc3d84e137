import json
import subprocess
import sys
import zipfile

import gymnasium
import pytest

import dermarket as dm
from dermarket.cli import run
from dermarket.scoring import evaluation

AGENTS = """
import os
import numpy as np

print("imported")

def function(observation):
    print("thinking")
    os.write(1, b"from compiled code")
    return np.zeros(1)

class Agent:
    def predict(self, observation, deterministic=True):
        return -np.ones(1), None

instance = Agent()

def broken(observation):
    return np.full(1, np.nan)
"""


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def compare(steady_folder, tmp_path, monkeypatch, capfd):
    (tmp_path / "my_agents.py").write_text(AGENTS)
    (tmp_path / "needy.py").write_text("import a_package_that_is_absent")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def compare(*arguments):
        common = ["compare", "--data", str(steady_folder), "--days", "2", "--baselines", "nothing"]
        return run([*common, *arguments]), *capfd.readouterr()

    yield compare
    sys.modules.pop("my_agents", None)


def test_the_scorecard_is_on_standard_output_and_notes_are_not(compare):
    code, out, err = compare()
    rows = {line.split()[0]: line.split()[1:3] for line in out.split("\n\n")[1].splitlines()}
    assert code == 0
    assert (rows["hindsight*"], rows["forecast"]) == (["2,080", "1.000"], ["1,440", "0.000"])
    assert "spread over" in out
    assert "The oracles see the future" in out
    assert "Days left out" in err
    assert "Scoring" in err


def test_json_stays_clean_whatever_policies_print(compare):
    sources = ["my_agents:function", "my_agents:Agent", "my_agents.py:instance"]
    code, out, err = compare("--json", *(f"--policy={source}" for source in sources))
    result = strict(out)
    assert (code, result["days"], list(result["oracles"])) == (0, 2, ["hindsight", "two_stage"])
    assert list(result["policies"]) == ["nothing", "forecast", *sources]
    assert result["policies"][sources[0]]["score"] == pytest.approx(0, abs=1e-9)
    assert all(text in err for text in ("imported", "thinking", "from compiled code"))


def test_a_failing_policy_exits_2_after_the_rest_is_shown_and_saved(compare):
    code, out, err = compare("--policy", "my_agents:broken", "--json", "--out", "kept.nc")
    result = strict(out)
    place = f"Error: Policy 'my_agents:broken' failed on day {result['dates'][0]}, commit step 0"
    assert code == 2
    assert err.splitlines()[-1].startswith(place)
    assert list(result["policies"]) == ["nothing", "forecast"]
    assert dm.load("kept.nc").to_dict() == result


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--days 999", "days is 999, but the test split"),
        ("--days many", "--days is 'many'"),
        ("--task mixed-v0", "both given"),
        ("--pricing duel", "Did you mean 'dual'"),
        ("--baselines roling", "Did you mean 'rolling'"),
        ("--policy my_agents", "give module:attr"),
        ("--policy absent:policy", "there is no module 'absent'"),
        ("--policy absent.py:policy", "there is no module 'absent.py'"),
        ("--policy needy:policy", "No module named 'a_package_that_is_absent'"),
        ("--policy my_agents:functon", "Did you mean 'function'"),
        ("--policy my_agents:os", "cannot act"),
        ("--policy absent.zip", "No such file"),
        ("--out card.txt", "End the name in .nc or .json"),
        ("--report .", "cannot be written"),
        ("--report needy.py/report.html", "cannot be written"),
    ],
)
def test_bad_input_exits_2_with_one_message(compare, arguments, message):
    code, out, err = compare(*arguments.split())
    assert (code, out, err.count("Error: ") - err.count("NotFoundError: ")) == (2, "", 1)
    assert message in err.splitlines()[-1]
    assert "Scoring" not in err


def test_a_zip_that_is_no_agent_is_refused(compare):
    with zipfile.ZipFile("other.zip", "w") as archive:
        archive.writestr("data", "[]")
    assert "not a Stable-Baselines3 agent" in compare("--policy", "other.zip")[2]


@pytest.mark.parametrize(
    ("error", "code"), [(dm.SolverError("no plan"), 1), (KeyboardInterrupt, 130)]
)
def test_other_endings_have_their_own_codes(compare, monkeypatch, error, code):
    def stop(*arguments, **options):
        raise error

    monkeypatch.setattr(evaluation, "evaluate", stop)
    assert compare()[:2] == (code, "")


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_line(compare, monkeypatch):
    monkeypatch.setenv("DERMARKET_CACHE", "needy.py")
    code, _, err = compare()
    assert code == 0
    assert [line[:15] for line in err.splitlines() if "cache" in line.lower()] == [
        "Note: The cache"
    ]


def test_list_names_what_can_be_chosen(capsys):
    assert run(["list"]) == 0
    words = capsys.readouterr().out.split()
    registered = [name for name in gymnasium.registry if name.startswith("dermarket/")]
    assert {"mixed-v0", "rolling", "dual", *dm.FORMULATIONS, *registered} <= set(words)


@pytest.mark.slow
def test_help_and_list_import_no_solver():
    script = (
        "import sys; from dermarket.cli import run\n"
        "assert run(['--help']) == run(['compare', '--help']) == 0\n"
        "assert not {'numba', 'pandas'} & set(sys.modules)\n"
        "assert run(['list']) == 0\n"
        "assert not {'linopy', 'highspy', 'matplotlib', 'xarray'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize("command", ["solve", "import", "fetch"])
def test_every_command_has_help(command, capsys):
    assert run([command, "--help"]) == 0
    assert capsys.readouterr().out.startswith(f"Usage: dermarket {command}")


def test_the_process_exits_with_the_code():
    command = [sys.executable, "-m", "dermarket", "compair"]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.returncode, ended.stdout) == (2, "")


def test_a_report_does_not_replace_another_kind_of_file(compare, tmp_path):
    code, _, err = compare("--report", "my_agents.py")
    assert code == 2 and "is no report" in err
    assert (tmp_path / "my_agents.py").read_text() == AGENTS
