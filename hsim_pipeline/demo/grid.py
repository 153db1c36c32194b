"""The made-up grid. Zones and hubs carry PJM's names and ids; every bus, and every price, is invented."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.demo.sizes import Size

# Id, then how a zone's price answers four sources of congestion: west to east, into Baltimore and Washington, into
# northern New Jersey, and out of Illinois. Chosen so that zonal paths vary about as in table 1 of PJM's 2019 report.
ZONES = {
    "AECO": (51291, 0.98, 0.05, 0.15, 0.0),
    "AEP": (8445784, 0.0, 0.0, 0.0, 0.0),
    "APS": (8394954, 0.35, 0.3, 0.0, 0.0),
    "ATSI": (116013753, 0.07, 0.0, 0.1, 0.1),
    "BGE": (51292, 1.0, 1.1, 0.0, 0.0),
    "COMED": (33092371, -0.12, 0.0, 0.0, -1.0),
    "DAY": (34508503, -0.05, 0.0, 0.0, -0.05),
    "DEOK": (124076095, -0.04, 0.0, 0.0, -0.3),
    "DOM": (34964545, 0.75, 0.8, 0.0, 0.0),
    "DPL": (51293, 1.0, 0.1, -0.5, 0.0),
    "DUQ": (37737283, -0.09, 0.0, 0.1, 0.5),
    "EKPC": (970242670, -0.12, 0.1, 0.0, 0.0),
    "JCPL": (51295, 1.02, 0.0, 0.9, 0.0),
    "METED": (51296, 0.93, 0.15, 0.3, 0.4),
    "PECO": (51297, 0.97, 0.0, 0.1, 0.2),
    "PENELEC": (51300, 0.38, 0.0, 0.3, 0.2),
    "PEPCO": (51298, 0.95, 1.0, 0.0, 0.0),
    "PPL": (51299, 0.95, 0.0, 0.25, 0.3),
    "PSEG": (51301, 1.1, 0.0, 0.95, 0.2),
    "RECO": (7633629, 1.06, 0.0, 1.3, 0.2),
}
HUBS = {
    "WESTERN HUB": (51288, ("APS", "PENELEC", "PEPCO")),
    "EASTERN HUB": (51217, ("DPL", "AECO")),
    "AEP-DAYTON HUB": (34497127, ("AEP", "DAY")),
    "N ILLINOIS HUB": (33092315, ("COMED",)),
    "DOMINION HUB": (35010337, ("DOM",)),
    "NEW JERSEY HUB": (4669664, ("JCPL", "PSEG", "AECO")),
}
AGGREGATES = len(ZONES) + len(HUBS)
_PLACES = ("ALDER", "BRAMBLE", "CINDER", "DUNLIN", "EMBER", "FLINT", "GORSE", "HERON", "IVORY", "JUNIPER", "KESTREL")
_FIRST_BUS_ID, _FIRST_NEW_ID = 9_000_001, 2_190_000_001
_NEVER = date.max.toordinal()


@dataclass(frozen=True)
class Grid:
    """A retired bus lives on under a new id, so a place in these arrays is one spot on the map for good."""

    old_ids: Ints
    new_ids: Ints
    renumbered_on: Ints  # as ordinals
    built_on: Ints
    names: list[str]
    zone: Ints  # into ZONES; a hub has its first zone
    loadings: Floats  # (nodes, sources of congestion)
    own_volatility: Floats  # against 1 for the west-to-east interface
    pocket: Ints  # the buses of a load pocket that a new line will relieve

    def __len__(self) -> int:
        return len(self.names)

    def ids_on(self, day: date) -> Ints:
        return np.where(self.renumbered_on <= day.toordinal(), self.new_ids, self.old_ids)

    def names_on(self, day: date) -> list[str]:
        return [
            f"{name}B" if on <= day.toordinal() else name
            for name, on in zip(self.names, self.renumbered_on, strict=True)
        ]

    def exists_on(self, day: date) -> Flags:
        return self.built_on <= day.toordinal()

    def update_dates(self) -> list[date]:
        return [date.fromordinal(on) for on in np.unique(self.renumbered_on).tolist() if on != _NEVER]


def build_grid(size: Size, random: np.random.Generator) -> Grid:
    zone_names, buses = list(ZONES), size.nodes - AGGREGATES
    by_zone = np.array([values[1:] for values in ZONES.values()]) * [1.03, 0.66, 0.55, 0.34]
    by_zone = np.hstack([by_zone, 0.075 * np.eye(len(ZONES))])  # and each zone's own constraints
    by_hub = np.array([by_zone[[zone_names.index(z) for z in zones]].mean(axis=0) for _, zones in HUBS.values()])
    bus_zone = np.arange(buses) % len(ZONES)
    by_bus = by_zone[bus_zone] * random.normal(1, 0.08, (buses, by_zone.shape[1]))
    names = [
        f"{_PLACES[n % len(_PLACES)] + str(n // len(_PLACES) + 1):<11} {(69, 138, 230, 345)[n % 4]} KV  T1"
        for n in range(buses)
    ]
    ids = np.array(
        [values[0] for values in (*ZONES.values(), *HUBS.values())] + [_FIRST_BUS_ID + n for n in range(buses)]
    )

    pocket, *others = np.split(AGGREGATES + random.permutation(buses), [max(3, buses // 200), buses * 9 // 10])
    renumbered_on, built_on = np.full(size.nodes, _NEVER), np.zeros(size.nodes, np.int64)
    for number, year in enumerate(range(size.first_year + 2, size.last.year, 1 if size.retirements > 1 else 2)):
        retired = others[0][number * size.retirements :][: size.retirements]
        renumbered_on[retired] = date(year, 3, 11).toordinal()
    first_day = date(size.first_year + 1, 6, 1).toordinal()
    built_on[others[1]] = random.integers(first_day, date(size.hourly_from // 12 - 1, 1, 1).toordinal(), len(others[1]))
    return Grid(
        old_ids=ids,
        new_ids=_FIRST_NEW_ID + np.arange(size.nodes),
        renumbered_on=renumbered_on,
        built_on=built_on,
        names=[*ZONES, *HUBS, *names],
        zone=np.concatenate([np.arange(len(ZONES)), [zone_names.index(z[0]) for _, z in HUBS.values()], bus_zone]),
        loadings=np.vstack([by_zone, by_hub, by_bus]),
        own_volatility=np.concatenate([np.zeros(AGGREGATES), random.lognormal(np.log(0.1), 0.5, buses)]),
        pocket=pocket,
    )
