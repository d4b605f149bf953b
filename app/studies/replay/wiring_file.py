"""The file that describes a site's wiring to `chargeloom replay`. Its parts are the API's own bodies."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.core.clock import moment
from app.core.errors import InvalidError
from app.core.values import Amps, Body, Name
from app.core.visit import Visit
from app.live.control.wiring import Wiring
from app.records.chargers.bodies import ConnectorBody
from app.records.chargers.capabilities import Overrides
from app.records.chargers.electrics import electrics, misfit
from app.records.sites.bodies import SiteBody
from app.records.sites.circuits import SUPPLY, CircuitBody
from app.store.models import Charger, Circuit, Connector, Load, Site
from app.studies.replay.microgrid import Microgrid
from app.studies.replay.wiring import SiteWiring, connectors_by_name, for_replay

_BASE_LOAD = "base load"


class WiredCharger(Body):
    circuit: Name | None = None
    max_amps: Annotated[Amps, Field(gt=0)] | None = None
    overrides: Overrides = Overrides()
    connectors: list[ConnectorBody] = Field(min_length=1, max_length=64)


class WiringFile(Body):
    """Fields mean what they do on a site. The time zone and the capacity come from the command's options."""

    voltage: float = Field(ge=90, le=700)
    phases: Literal[1, 2, 3]
    max_amps: Annotated[Amps, Field(gt=0)] | None = None
    fallback_amps: Amps = 0
    settle_seconds: float = Field(SiteBody.model_fields["settle_seconds"].default, ge=0, le=600)
    clock_skew_seconds: int = Field(SiteBody.model_fields["clock_skew_seconds"].default, ge=0, le=120)
    first_charge_minutes: float = Field(0, ge=0, le=240)
    never_pause: bool = False
    circuits: dict[Name, CircuitBody] = Field(default_factory=dict, max_length=1000)
    chargers: dict[Name, WiredCharger] = Field(min_length=1, max_length=5000)

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        if SUPPLY in self.circuits:
            raise ValueError(f"circuits: {SUPPLY!r} is the site's own connection; set its limit with max_amps")
        fed = [(f"circuit {name!r}", each.parent) for name, each in self.circuits.items()]
        for what, circuit in (*fed, *((f"charger {name!r}", each.circuit) for name, each in self.chargers.items())):
            above = set()
            while circuit not in (None, SUPPLY):
                if circuit not in self.circuits:
                    raise ValueError(f"{what} is fed from {circuit!r}, which is not among the circuits")
                if circuit in above:
                    raise ValueError(f"circuit {circuit!r} is fed from itself")
                above.add(circuit)
                circuit = self.circuits[circuit].parent
        return self

    @model_validator(mode="after")
    def _connectors_fit(self) -> Self:
        for charger in self._chargers(site := self._site()):
            if len({connector.id for connector in charger.connectors}) < len(charger.connectors):
                raise ValueError(f"two connectors of charger {charger.id!r} have the same id")
            for connector in charger.connectors:
                if problem := misfit(site, connector):
                    raise ValueError(f"connector {connector.id} of charger {charger.id!r} {problem}")
                if (rating_amps := electrics(site, connector).rating_amps) < connector.min_amps:
                    where = f"connector {connector.id} of charger {charger.id!r}"
                    raise ValueError(f"{where} is rated at {rating_amps:.3g} A, under its min_amps")
        return self

    def ratings_kw(self) -> dict[str, float]:
        """By each name that a session may give its connector."""
        site, ratings = self._site(), {}
        for name, (_, connector) in connectors_by_name(self._chargers(site)).items():
            feed = electrics(site, connector)
            ratings[name] = feed.rating_amps * feed.meter_kw_per_amp
        return ratings

    def for_replay(
        self, visits: Sequence[Visit], capacity_kw: float, microgrid: Microgrid, *, with_export: bool
    ) -> SiteWiring:
        """The base load and the generation are taken to be on the supply, and balanced."""
        ratings_kw = self.ratings_kw()
        if not any(visit.connector in ratings_kw for visit in visits):
            named = next((f"they are on such as {each.connector!r}" for each in visits if each.connector), None)
            found = named or "name their column with --column connector=TITLE"
            raise InvalidError(
                f"no session is on any of its connectors, such as {min(ratings_kw)!r}; {found}", "--wiring"
            )
        site = self._site(capacity_kw=capacity_kw, export_limit_kw=microgrid.export_limit_kw)
        wiring = Wiring(
            site,
            circuits=[Circuit(id=name, **each.model_dump()) for name, each in sorted(self.circuits.items())],
            chargers=self._chargers(site),
            curtailments=(),
            loads=[Load(id=_BASE_LOAD)],
            forecasts={_BASE_LOAD: microgrid.base_load_kw},
            now=0,
            generators=[(None, microgrid.generation_kw)],
        )
        return for_replay(wiring, visits, with_export=with_export)

    def _site(self, **more: object) -> Site:
        """These rows are never stored."""
        return Site(**self.model_dump(exclude={"circuits", "chargers"}), **more)

    def _chargers(self, site: Site) -> list[Charger]:
        return [
            Charger(
                id=name,
                site=site,
                circuit=each.circuit,
                max_amps=each.max_amps,
                overrides=each.overrides.model_dump(mode="json", exclude_defaults=True),
                reported={},
                first_seen_at=moment(0),
                connectors=[Connector(**body.model_dump()) for body in each.connectors],
            )
            for name, each in sorted(self.chargers.items())
        ]
