"""The sums so far, and which files they hold, so that nothing is counted twice."""

from dataclasses import dataclass, field

from obscov.departures.doubts import kept_apart
from obscov.departures.overlap import Footprint
from obscov.departures.readers.sources import Cycle
from obscov.departures.reduction import ELSEWHERE
from obscov.departures.sums import Sums
from obscov.errors import InputError
from obscov.io.sniff import naming
from obscov.log import Log, listed


@dataclass
class Ledger:
    total: Sums | None = None
    # By fingerprint: its footprint, and its files unless it came as sums.
    _met: dict[str, tuple[Footprint, Cycle | None]] = field(default_factory=dict)
    _twice: list[str] = field(default_factory=list)
    _unchecked: list[str] = field(default_factory=list)
    _unnamed: list[str] = field(default_factory=list)
    _compared: dict[str, list[tuple[Cycle, str]]] = field(default_factory=dict)  # as `meeting` gave them

    def meeting(self, cycle: Cycle, sums: Sums, stored: bool) -> list[tuple[Cycle, str]]:
        """The earlier files that may hold some of the same observations, with their fingerprints."""
        found, before = [], list(self._met.items())
        if "file" in map(str.casefold, sums.facts.settings.get("by", [])):
            return []
        for part, fields in sums.facts.footprints.items():
            if part in self._met:  # a copy goes the way of its original
                found += self._compared.get(part, [])
                continue
            self._met[part] = (own := Footprint(*fields)), None if stored else cycle
            for other, (footprint, files) in before:
                if not own.meets(footprint):
                    continue
                if files is None or stored:
                    self._unchecked.append(sums.facts.parts[part])
                else:
                    found.append((files, other))
                    self._compared[part] = found
        return found

    def add(self, cycle: Cycle, sums: Sums) -> None:
        facts, name = sums.facts, cycle.paths[0].name
        if self.total is None:
            self.total = sums
            return
        held = self.total.facts
        with naming(str(cycle)):
            if shared := held.parts.keys() & facts.parts.keys():
                blocks = held.partial.get(min(shared))
                if len(shared) < len(facts.parts) or any(held.partial.get(part) != blocks for part in shared):
                    names = listed(facts.parts[part] for part in sorted(shared))
                    raise InputError(
                        f"holds {names}, which the files before it hold too. Sums cannot be taken apart."
                    )
                self._twice += [name] * bool(sums.channels)
                if blocks is None:
                    return
                for block in blocks:
                    sums.forget(block)
                facts.values, facts.files, facts.dropped = 0, 0, {}
            elif self._compared.keys() & facts.parts.keys() and not any(facts.platforms.values()):
                others = not facts.dropped.get(ELSEWHERE) and any(one.instrument for one in sums.channels)
                self._unnamed += [name] * (others and not kept_apart(facts.settings))
            self.total = self.total.plus(sums)

    def tell(self, log: Log) -> None:
        if self._twice:
            log.warnings.append(
                f"Counted once, as other files hold the same departures: {listed(self._twice)}."
            )
        if self._unchecked:
            log.warnings.append(
                f"The times and channels of {listed(dict.fromkeys(self._unchecked))} are also in other files or sums. "
                "Sums cannot be compared, so an observation that both hold counts twice. If any does, give the files "
                "themselves."
            )
        if self._unnamed:
            log.warnings.append(
                f"The radiances of {listed(self._unnamed)} were pooled with others of the same time, and the files "
                "name no satellite. If they are from several, give --by satellite or --by file."
            )
