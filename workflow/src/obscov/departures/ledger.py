"""The sums so far, and which files they hold, so that nothing is counted twice."""

from obscov.departures.overlap import ELSEWHERE, Footprint
from obscov.departures.readers.sources import Cycle
from obscov.departures.sums import Facts, Sums
from obscov.errors import InputError
from obscov.log import Log, listed


class Ledger:
    """A part is one cycle of departures, which goes by its fingerprint."""

    def __init__(self) -> None:
        self.total: Sums | None = None
        self._footprints: dict[str, Footprint] = {}
        self._files: dict[str, Cycle] = {}  # of the parts that came as files
        self._stored_channels: dict[str, frozenset[str]] = {}  # of the parts that came as stored sums
        self._earlier: dict[str, tuple[Cycle, ...]] = {}  # the files whose footprints meet a part's
        # The names of the files for each warning.
        self._copies, self._unchecked, self._unnamed = list[str](), list[str](), list[str]()

    def earlier_files(self, cycle: Cycle, facts: Facts, stored: bool) -> tuple[Cycle, ...]:
        """Record the footprints of some sums. Returns the files before them that may hold the same observations."""
        if "file" in map(str.casefold, facts.settings.get("by", [])):
            return ()
        before = list(self._footprints.items())
        for part in [part for part in facts.footprints if part not in self._footprints]:
            own = self._footprints[part] = Footprint(*facts.footprints[part])
            meeting = [other for other, footprint in before if own.meets(footprint)]
            if any(stored or other not in self._files for other in meeting):
                self._unchecked.append(facts.parts[part])
            if not stored:
                self._files[part] = cycle
                self._earlier[part] = tuple(self._files[other] for other in meeting if other in self._files)
        return () if stored else self._earlier.get(min(facts.parts), ())

    def _refuse_unless_held(self, facts: Facts, shared: set[str]) -> None:
        """Refuse sums that add anything to the `shared` parts, which the total holds already."""
        names = listed(facts.parts[part] for part in sorted(shared))
        if len(shared) < len(facts.parts):
            raise InputError(
                f"holds {names}, which the files before it hold too. Sums cannot be taken apart."
            )
        held = [self._stored_channels.get(part, facts.units) for part in shared]
        lacking = [name for name in facts.units if not any(name in channels for channels in held)]
        if lacking:
            raise InputError(
                f"stored sums hold {names} too, but without {listed(lacking)}, and sums cannot be completed. Leave "
                "those sums out, or give the --channels that they were made with."
            )

    def add(self, name: str, sums: Sums, stored: bool) -> None:
        facts = sums.facts
        shared = facts.parts.keys() & (self.total.facts.parts if self.total else ())
        if shared:
            self._refuse_unless_held(facts, shared)
            self._copies += [name] if sums.channels else []
            return
        if stored:
            self._stored_channels |= dict.fromkeys(facts.parts, frozenset(facts.units))
        radiances = any(one.instrument for one in sums.channels) and not any(facts.platforms.values())
        if radiances and any(map(self._earlier.get, facts.parts)) and not facts.dropped.get(ELSEWHERE):
            self._unnamed.append(name)
        self.total = self.total.plus(sums) if self.total else sums

    def warn(self, separates_satellites: bool, log: Log) -> None:
        if self._copies:
            log.warnings.append(
                f"Counted once, as other files hold the same departures: {listed(self._copies)}."
            )
        if self._unchecked:
            log.warnings.append(
                f"The times and channels of {listed(dict.fromkeys(self._unchecked))} are also in other files or sums. "
                "Sums cannot be compared, so an observation that both hold counts twice. If any does, give the files "
                "themselves."
            )
        if self._unnamed and not separates_satellites:
            log.warnings.append(
                f"The radiances of {listed(self._unnamed)} were pooled with others of the same time, and the files "
                "name no satellite. If they are from several, give --by satellite or --by file."
            )
