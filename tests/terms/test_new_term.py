"""The manual's new term, added to a copy of the package in the three files that it names."""

import os
import re
import shutil
import subprocess
import sys

import pytest

import dermarket as dm
from tests.support import ROOT

PROGRAM = """
import pytest
import dermarket as dm
from dermarket.policies import Newsvendor, Rolling, StochasticDP
from dermarket.simulation import LiveMarketEnv
from tests.policies.play import play

# Storing 4 MWh at 10 to sell at 30 pays only while the tariff is below 20.
day = dm.Problem(
    generation=[[[0], [0]]], da_price=[10, 30], rt_price=[[0, 0]], penalty_price=[90, 90],
    storage_capacity=4, charging="grid", min_commitment=-4,
)
for tariff, profit, paid in ((5, 60, -20), (25, 0, 0)):
    taxed = day.replace(import_tariff=tariff)
    for name in ("storage-aggregate", "rt-compact"):
        ledger = dm.replay(taxed, dm.solve(taxed, name))
        assert (ledger.profit, ledger.import_tariff) == pytest.approx((profit, paid))
        assert dm.allocate(ledger).sum() == pytest.approx(profit)
    env = LiveMarketEnv("pooled", problem=taxed)
    assert play(Rolling(), env)[0].profit == pytest.approx(profit)
for policy in (Newsvendor, StochasticDP):
    with pytest.raises(dm.InputError, match="does not know import_tariff.*rolling"):
        play(policy(), env)

with open("task.toml", "w") as file:
    file.write("[synthetic]\\nimport_tariff_per_mwh = 5\\ndays = 40\\n")
    file.write("members.a = {kind = 'wind', size_mw = 1}")
assert dm.load_task("task.toml").actual(0).import_tariff == 5
with pytest.raises(dm.InputError, match="ceiling does not know import_tariff"):
    dm.evaluate("forecast", task="task.toml", ceiling=True)
print(dm.load_task("hybrid-v1").fingerprint)
"""


def insert(path, before, text):
    source = path.read_text("utf-8")
    assert source.count(before) == 1
    path.write_text(source.replace(before, text + before), "utf-8")


@pytest.mark.slow
def test_the_manuals_example_is_planned_for_or_refused_by_name(tmp_path):
    package, page = tmp_path / "dermarket", (ROOT / "docs" / "extending.md").read_text("utf-8")
    shutil.copytree(ROOT / "dermarket", package)
    shutil.copytree(ROOT / "envs", tmp_path / "envs")
    declared, block = re.findall(r'^```py title="(.*?)"\n(.*?)^```', page, re.M | re.S)
    (package / declared[0]).write_text(declared[1], "utf-8")
    insert(package / "market/problem.py", "        labels: Mapping", "import_tariff=0.0,\n")
    imports = "from .blocks import injection\nfrom .frame import CELLS\n"
    insert(package / block[0], "TERM_BLOCKS = {", imports + block[1])
    insert(package / block[0], '"premium": premium', '"import_tariff": import_tariff, ')
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, ROOT)))}
    command = [sys.executable, "-c", PROGRAM]
    ran = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert ran.stdout.strip() == dm.load_task("hybrid-v1").fingerprint, ran.stderr
