"""What a user asked of a study, checked."""

import math
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hsim_pipeline.common.faults import BadInputError, Finding, Findings
from hsim_pipeline.ingest.setting_checks import checked_settings
from hsim_pipeline.ingest.settings_file import overrides_of, typed
from hsim_pipeline.settings import Settings
from hsim_pipeline.studies.kit.options import SET, Option


class NothingToStudyError(BadInputError):
    """The input is sound, but lacks what a study needs."""

    def __init__(self, study: str, message: str) -> None:
        super().__init__(Finding(study, message))


class Request:
    def __init__(self, study: str, options: Sequence[Option], given: Mapping[str, object]) -> None:
        """Each option has a value or a list of them. Those that the study does not take are left out."""
        self.study, self._given = study, dict[Option, list[str]]()
        for option in options:
            value = given.get(option.name)
            if values := [str(one) for one in (value if isinstance(value, list) else [value]) if one is not None]:
                self._given[option] = values

    @property
    def command(self) -> str:
        flags = [word for option, values in self._given.items() for value in values for word in (option.flag, value)]
        return shlex.join(["hsim", "study", self.study, *flags])

    def each(self, option: Option) -> list[str]:
        return self._given.get(option, [])

    def one(self, option: Option) -> str | None:
        if len(self.each(option)) > 1:
            raise BadInputError(Finding(option.flag, "expected one value"))
        return next(iter(self.each(option)), None)

    def listed(self, option: Option) -> list[str]:
        return [word.strip() for value in self.each(option) for word in value.split(",")]

    def tried(self, option: Option, settings: Settings, usual: Iterable[Any] = ()) -> list[Any]:
        """The values of a setting that the option lists. Without it, the usual ones and the one in force."""
        key, findings, values = option.setting, Findings(), []
        for word in self.listed(option):
            if (key, word) == ("proxy_months", "table") and isinstance(settings.proxy_months, dict):
                values.append(settings.proxy_months)
                continue
            with findings.gathering():
                values.append(getattr(checked_settings({key: typed(word)}, option.flag), key))
        findings.raise_faults()
        values = values or [*usual, getattr(settings, key)]
        distinct = [value for at, value in enumerate(values) if value not in values[:at]]
        return sorted(distinct, key=lambda value: value if isinstance(value, int | float) else math.inf)

    def overrides(self) -> dict[str, Any]:
        return overrides_of(self.each(SET))
