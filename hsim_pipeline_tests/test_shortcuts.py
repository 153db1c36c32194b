"""Each way that only a large input takes, against the obvious one."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest

from hsim_pipeline.common.arrays import columns_at, locate
from hsim_pipeline.ingest.tables.sheet import Column
from hsim_pipeline.margin.estimators import Sample


@pytest.mark.parametrize("count", [50, 5_000])
def test_keys_are_found_where_they_stand(count):
    random = np.random.default_rng(1)
    keys = np.unique(random.integers(0, 200, 100)) << 32
    wanted, places = random.integers(-5, 205, count) << 32, {key: at for at, key in enumerate(keys)}
    at, is_there = locate(keys, wanted)
    assert [place if found else None for place, found in zip(at, is_there, strict=True)] == list(
        map(places.get, wanted)
    )
    assert at.min() >= 0 and at.max() < len(keys)


@pytest.mark.parametrize("places", [[], [0, 1], [1, 0], [1, 2], [0, 2], [0, 1, 2]])
def test_columns_are_those_asked_for(places):
    table = np.arange(6.0).reshape(2, 3)
    assert columns_at(table, np.array(places, int)).tolist() == table[:, places].tolist()


@pytest.mark.parametrize("last", [0, 7, None])
@pytest.mark.parametrize(
    "cell", [str, int, bool, lambda n: datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=n)], ids=range(4)
)
def test_runs_of_equal_cells_are_read_as_any_others(cell, last):
    numbers = np.repeat([0, 1, 0, 2, 3, 0], [6_000, 1, 1, 6_000, 2, 300]).tolist()
    cells = [*map(cell, numbers), None if last is None else cell(last)]
    codes, distinct = Column(pa.array([cell(5), *cells])[1:]).distinct
    assert [distinct[code] for code in codes] == cells and distinct == list(dict.fromkeys(cells))


def test_the_worst_gains_are_the_first_of_all_in_order():
    random = np.random.default_rng(2)
    gains_usd = np.where(random.random((9, 700)) < np.linspace(0, 1, 9)[:, None], np.nan, random.normal(size=(9, 700)))
    sample = Sample(gains_usd, np.arange(700))
    for count in (0, 8, 1, 90, 700):
        np.testing.assert_array_equal(sample.worst(count)[:, :count], np.sort(gains_usd, axis=1)[:, :count])
