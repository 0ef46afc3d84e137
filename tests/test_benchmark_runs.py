import pytest

import dermarket as dm
from benchmarks.runs import HERE, load_run, regressions, save_run


def run(yardstick=1.0, **solve):
    rows = {
        "test_yardstick": {"seconds": yardstick, "peak_mb": 100},
        "test_solve": {"seconds": 5.0, "peak_mb": 200, "gap": 1e-3} | solve,
    }
    return {"format_version": 1, "size": "quick", "benchmarks": rows}


@pytest.mark.parametrize(
    ("new", "complaint"),
    [
        (run(seconds=15.0), "3.0 times slower"),
        (run(yardstick=0.25), "4.0 times slower"),
        (run(gap=0.02), "gap grew"),
        (run(peak_mb=900), "memory grew"),
    ],
)
def test_a_worse_run_is_a_regression(new, complaint):
    (found,) = regressions(run(), new)
    assert complaint in found


def test_a_slower_machine_is_not_a_regression():
    assert regressions(run(), run(yardstick=3.0, seconds=15.0)) == []


def test_a_renamed_benchmark_does_not_pass_uncompared():
    new = run()
    new["benchmarks"]["renamed"] = new["benchmarks"].pop("test_solve")
    assert regressions(run(), new) == ["test_solve: missing from this run"]


def test_runs_save_and_load(tmp_path):
    save_run(run(), tmp_path / "run.json")
    assert load_run(tmp_path / "run.json") == run()
    assert load_run(HERE / "saved" / "quick.json")["size"] == "quick"
    (tmp_path / "run.json").write_text("{}")
    with pytest.raises(dm.InputError, match="not a saved run"):
        load_run(tmp_path / "run.json")
