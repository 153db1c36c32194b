import shutil

import pytest

from hsim_pipeline_tests.markets import random_market


def studied_market():
    market = random_market(16, "2020-03", 30, missing_auctions=0.03)
    market.settings |= {"confidence": 0.8, "min_scenarios": 3, "min_node_coverage": 0.3, "long_term_mpor": 1}
    market.settings["scale"] = 0.1  # so that margin often falls short
    return market


@pytest.fixture(scope="session")
def published_root(tmp_path_factory):
    root = tmp_path_factory.mktemp("studied")
    studied_market().run(root)
    return root


@pytest.fixture
def root(published_root, tmp_path):
    """A ragged market that has been run."""
    return shutil.copytree(published_root, tmp_path / "data", symlinks=True)
