import pytest

import dermarket as dm
from tests.scoring.markets import Exact, Idle, write_market


@pytest.fixture(scope="session")
def steady_folder(tmp_path_factory):
    return write_market(tmp_path_factory.mktemp("markets") / "steady")


@pytest.fixture(scope="session")
def steady(steady_folder):
    return dm.load_task(data=steady_folder)


@pytest.fixture(scope="session")
def card(steady):
    return dm.evaluate(["nothing", Exact, Idle()], task=steady, days=10)
