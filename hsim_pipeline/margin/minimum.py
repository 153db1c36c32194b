"""The least requirement.

minimum = minimum_usd_per_mwh x open MWh
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.margin.netting import NetBook
from hsim_pipeline.market.months import Month
from hsim_pipeline.settings import Settings


@dataclass(frozen=True)
class Minimum:
    """Dollars and open MWh per member, and what they were worked out from."""

    usd: Floats
    open_mwh: Floats
    net: NetBook  # on the nodes of the as-of date
    prompt: Month  # the first open month
    known_on: date  # no later price may count
    warnings: Mapping[str, Flags] = field(default_factory=dict)


def flat_minimum(net: NetBook, prompt: Month, known_on: date, settings: Settings) -> Minimum:
    """One rate for every open MWh."""
    return Minimum(settings.minimum_usd_per_mwh * net.open_mwh, net.open_mwh, net, prompt, known_on)
