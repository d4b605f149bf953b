"""Keeps the import paths of earlier releases working. Our own code uses only the present ones.

When a released module or name moves, add a row to `MOVED`. A module's row covers every name that went with it.
"""

import sys
from collections import defaultdict
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

MOVED = {
    "app.access": "app.records.access",
    "app.access.audit": "app.records.access.audit",
    "app.access.callers": "app.records.access.callers",
    "app.access.certificates": "app.records.access.certificates",
    "app.access.keys": "app.records.access.keys",
    "app.access.proxies": "app.records.access.proxies",
    "app.access.sign_ins": "app.records.access.sign_ins",
    "app.access.throttle": "app.records.access.throttle",
    "app.allocation": "app.operations.allocation",
    "app.allocation.forecourt": "app.operations.allocation.forecourt",
    "app.allocation.schema": "app.operations.allocation.bodies",
    "app.allocation.settings": "app.records.sites.allocation_settings",
    "app.allocation.tickets": "app.operations.allocation.tickets",
    "app.allocation.usher": "app.operations.allocation.usher",
    "app.api:events": "app.api:notices",
    "app.api.bodies": "app.api.body_reader",
    "app.api.events": "app.api.notices",
    "app.behaviour": "app.studies.behaviour",
    "app.behaviour.fitting": "app.studies.behaviour.fitting",
    "app.behaviour.history": "app.studies.behaviour.history",
    "app.behaviour.model": "app.studies.behaviour.model",
    "app.changes": "app.store.on_commit",
    "app.chargers": "app.records.chargers",
    "app.chargers.capabilities": "app.records.chargers.capabilities",
    "app.chargers.electrics": "app.records.chargers.electrics",
    "app.chargers.limits": "app.records.chargers.limits",
    "app.chargers.passwords": "app.records.chargers.passwords",
    "app.chargers.presence": "app.records.chargers.presence",
    "app.chargers.registry": "app.operations.setup.chargers",
    "app.chargers.registry:get_charger": "app.records.chargers.lookup:get_charger",
    "app.chargers.registry:locked_charger": "app.records.chargers.lookup:locked_charger",
    "app.chargers.schema": "app.records.chargers.bodies",
    "app.chargers.unknown": "app.records.chargers.unknown",
    "app.cli.demo_report": "app.cli.demo_output",
    "app.cli.demo_report:Reporter": "app.cli.demo_output:Narrator",
    "app.clock": "app.core.clock",
    "app.commands": "app.operations.commands",
    "app.commands.relay": "app.operations.commands.relay",
    "app.commands.reservations": "app.records.chargers.reservations",
    "app.commands.run": "app.operations.commands.run",
    "app.commands.schema": "app.records.chargers.commands",
    "app.commands.schema:Card": "app.records.access.tokens:Card",
    "app.commands.transfers": "app.records.chargers.transfers",
    "app.console.operator:read_session": "app.console.signing_in:read_session",
    "app.console.operator:sign_in": "app.console.signing_in:sign_in",
    "app.console.operator:sign_out": "app.console.signing_in:sign_out",
    "app.console.pages:origin": "app.api.access:origin",
    "app.control": "app.live.control",
    "app.control.accounts": "app.live.control.accounts",
    "app.control.books": "app.live.control.books",
    "app.control.books:Round": "app.live.dispatcher:Round",
    "app.control.books:dispatch_site": "app.live.dispatcher:dispatch_site",
    "app.control.dispatch": "app.live.control.dispatch",
    "app.control.exports": "app.live.control.exports",
    "app.control.goals": "app.live.control.goals",
    "app.control.grants": "app.live.control.grants",
    "app.control.ledger": "app.live.control.ledger",
    "app.control.ledger:TOLERANCE": "app.core.steps:TOLERANCE",
    "app.control.restored": "app.live.control.restored",
    "app.control.wiring": "app.live.control.wiring",
    "app.control.wiring:SUPPLY": "app.records.sites.circuits:SUPPLY",
    "app.coordinator": "app.server.coordinator",
    "app.db": "app.store.db",
    "app.drivers": "app.operations.drivers",
    "app.drivers.claims": "app.operations.drivers.claims",
    "app.drivers.claims:Visit": "app.operations.drivers.claims:Scan",
    "app.drivers.codes": "app.operations.drivers.codes",
    "app.drivers.wishes": "app.operations.drivers.wishes",
    "app.errors": "app.core.errors",
    "app.events": "app.live.intake.charger_events",
    "app.files.tokens": "app.records.access.token_file",
    "app.gateway.schemas": "app.gateway.json_schemas",
    "app.intake": "app.live.intake",
    "app.intake:Batch": "app.live.intake.batch:Batch",
    "app.intake:Intake": "app.live.intake.batch:Intake",
    "app.intake:store": "app.live.intake.handlers:store",
    "app.intake.batch": "app.live.intake.batch",
    "app.intake.chargers": "app.live.intake.chargers",
    "app.intake.discharge": "app.live.intake.discharge",
    "app.intake.draw": "app.live.intake.draw",
    "app.intake.draw:overdrawn": "app.live.intake.obedience:overdrawn",
    "app.intake.lifecycle": "app.live.intake.lifecycle",
    "app.intake.metering": "app.live.intake.metering",
    "app.intake.needs": "app.live.intake.needs",
    "app.intake.plain": "app.live.intake.plain",
    "app.listening": "app.server.listening",
    "app.messages": "app.operations.ocpp_log",
    "app.messages.journal": "app.operations.ocpp_log.journal",
    "app.messages.search": "app.operations.ocpp_log.search",
    "app.models": "app.store.models",
    "app.models.access": "app.store.models.access",
    "app.models.base": "app.store.models.base",
    "app.models.chargers": "app.store.models.chargers",
    "app.models.commands": "app.store.models.commands",
    "app.models.control": "app.store.models.control",
    "app.models.notices": "app.store.models.notices",
    "app.models.sessions": "app.store.models.sessions",
    "app.models.sites": "app.store.models.sites",
    "app.notices": "app.operations.notices",
    "app.notices.audience": "app.operations.notices.audience",
    "app.notices.feed": "app.operations.notices.feed",
    "app.notices.outbox": "app.operations.notices.outbox",
    "app.notices.targets": "app.operations.notices.targets",
    "app.notices.watch": "app.operations.notices.watch",
    "app.notices.watch:ANNOUNCED": "app.live.alerts:ANNOUNCED",
    "app.notices.webhooks": "app.operations.notices.webhooks",
    "app.paging": "app.store.paging",
    "app.planning": "app.live.planning",
    "app.planning.cars": "app.live.planning.cars",
    "app.planning.foresight": "app.live.planning.foresight",
    "app.planning.fronts": "app.operations.fronts",
    "app.planning.outlook": "app.live.planning.outlook",
    "app.planning.planner": "app.live.planning.planner",
    "app.planning.plans": "app.operations.plans",
    "app.planning.problem": "app.live.planning.problem",
    "app.planning.problem:Setting": "app.live.planning.problem:SiteProblem",
    "app.planning.queue": "app.live.planning.queue",
    "app.planning.slots": "app.live.planning.slots",
    "app.planning.targets": "app.live.planning.targets",
    "app.redaction": "app.core.redaction",
    "app.replay": "app.studies.replay",
    "app.replay.jobs": "app.studies.replay.jobs",
    "app.replay.meter": "app.studies.replay.meter",
    "app.replay.offline": "app.studies.replay.offline",
    "app.replay.online": "app.studies.replay.online",
    "app.replay.report": "app.studies.replay.results_page",
    "app.replay.results": "app.studies.replay.results",
    "app.replay.runner": "app.studies.replay.runner",
    "app.replay.setting": "app.studies.replay.inputs",
    "app.replay.setting:Setting": "app.studies.replay.inputs:ReplayInputs",
    "app.replay.site": "app.studies.replay.microgrid",
    "app.replay.summary": "app.studies.replay.summary",
    "app.report": "app.studies.html_page",
    "app.runtime": "app.operations.runtime",
    "app.schema": "app.store.migrate",
    "app.series": "app.store.span_tables",
    "app.series:Span": "app.core.span:Span",
    "app.server": "app.server.application",
    "app.sessions": "app.records.sessions",
    "app.sessions.batteries": "app.records.needs.batteries",
    "app.sessions.closing": "app.records.sessions.closing",
    "app.sessions.history": "app.records.sessions.history",
    "app.sessions.history:USUAL_MAX_KW": "app.core.visit:USUAL_MAX_KW",
    "app.sessions.history:Visit": "app.core.visit:Visit",
    "app.sessions.history:at_least_its_mean": "app.core.visit:at_least_its_mean",
    "app.sessions.learning": "app.records.sessions.learning",
    "app.sessions.learning:DEFAULT_QUANTILE": "app.records.needs.defaults:DEFAULT_QUANTILE",
    "app.sessions.needs": "app.records.sessions.needs",
    "app.sessions.needs:DefaultNeed": "app.records.needs.defaults:DefaultNeed",
    "app.sessions.needs:Stated": "app.records.needs.stated:Stated",
    "app.sessions.needs:USUAL_ENERGY_KWH": "app.records.needs.defaults:USUAL_ENERGY_KWH",
    "app.sessions.needs:USUAL_STAY_HOURS": "app.records.needs.defaults:USUAL_STAY_HOURS",
    "app.sessions.pricing": "app.records.sessions.pricing",
    "app.sessions.progress": "app.operations.status.progress",
    "app.sessions.reasons": "app.operations.status.reasons",
    "app.sessions.records": "app.records.sessions.views",
    "app.settings": "app.core.settings",
    "app.sites": "app.records.sites",
    "app.sites.alerts": "app.live.alerts",
    "app.sites.circuits": "app.records.sites.circuits",
    "app.sites.circuits:delete_circuit": "app.operations.setup.circuits:delete_circuit",
    "app.sites.circuits:put_circuit": "app.operations.setup.circuits:put_circuit",
    "app.sites.circuits:put_curtailment": "app.operations.setup.circuits:put_curtailment",
    "app.sites.demand": "app.records.sites.demand",
    "app.sites.generators": "app.records.sites.generators",
    "app.sites.loads": "app.records.sites.loads",
    "app.sites.loads:ReadingBody": "app.live.intake.load_meters:ReadingBody",
    "app.sites.loads:put_reading": "app.live.intake.load_meters:put_reading",
    "app.sites.parts": "app.records.sites.parts",
    "app.sites.reports": "app.operations.bills",
    "app.sites.sites": "app.operations.setup.sites",
    "app.sites.sites:LOWEST_AC_AMPS": "app.records.sites.bodies:LOWEST_AC_AMPS",
    "app.sites.sites:SiteBody": "app.records.sites.bodies:SiteBody",
    "app.sites.sites:SiteView": "app.records.sites.bodies:SiteView",
    "app.sites.sites:check_defaults_fit": "app.operations.setup.checks:check_defaults_fit",
    "app.sites.sites:get_site": "app.records.sites.lookup:get_site",
    "app.sites.sites:misfit": "app.records.chargers.electrics:misfit",
    "app.sites.sites:rewire": "app.records.sites.lookup:rewire",
    "app.sites.status": "app.operations.status.site_status",
    "app.sites.timeline": "app.operations.status.timeline",
    "app.sizing": "app.studies.sizing",
    "app.sizing.lucheng": "app.studies.sizing.lucheng",
    "app.sizing.report": "app.studies.sizing.results_page",
    "app.sizing.site": "app.studies.sizing.site",
    "app.sizing.site:ConnectorEntry": "app.studies.sizing.site_file:ConnectorEntry",
    "app.sizing.site:SiteFile": "app.studies.sizing.site_file:SiteFile",
    "app.sizing.study": "app.studies.sizing.study",
    "app.sizing.summary": "app.studies.sizing.summary",
    "app.sizing.week": "app.studies.sizing.week",
    "app.stack": "app.server.stack",
    "app.stack.postgres": "app.server.stack.postgres",
    "app.stack.postgres:PROGRAM_FOLDERS": "app.store.programs:PROGRAM_FOLDERS",
    "app.stack.processes": "app.server.stack.processes",
    "app.stack.valkey": "app.server.stack.valkey",
    "app.stack.watchdog": "app.server.stack.watchdog",
    "app.steps": "app.core.steps",
    "app.tariffs": "app.records.tariffs",
    "app.tariffs.billing": "app.records.tariffs.billing",
    "app.tariffs.costs": "app.records.tariffs.costs",
    "app.tariffs.history": "app.records.tariffs.history",
    "app.tariffs.store": "app.records.tariffs.site_prices",
    "app.tariffs.tariff": "app.records.tariffs.tariff",
    "app.tariffs.urdb": "app.records.tariffs.urdb",
    "app.tokens": "app.records.access.tokens",
    "app.tracking": "app.live.tracking",
    "app.tracking.cars": "app.live.tracking.cars",
    "app.tracking.follow": "app.live.tracking.follow",
    "app.tracking.requests": "app.live.tracking.requests",
    "app.tracking.setpoints": "app.live.tracking.setpoints",
    "app.tracking.tuning": "app.records.sites.tracking_settings",
    "app.upkeep": "app.operations.upkeep",
    "app.upkeep.backup": "app.operations.upkeep.backup",
    "app.upkeep.gauges": "app.operations.upkeep.gauges",
    "app.upkeep.logs": "app.core.logs",
    "app.upkeep.metrics": "app.core.metrics",
    "app.upkeep.retention": "app.operations.upkeep.retention",
    "app.values": "app.core.values",
}
"""From `module` or `module:name` as it was released, to where that is now."""

_OLD_MODULES = {old.partition(":")[0] for old in MOVED}

_REPLACED: dict[tuple[str, str], list[object]] = defaultdict(list)
"""What each name held before it was set through an old module. Test tools undo a patch by deleting the name, as they
do not find it in the module's own `__dict__`, so deleting it has to bring that back."""


def install() -> None:
    sys.modules["app"].__class__ = _OldModule
    sys.meta_path.insert(0, _Importer())


class _OldModule(ModuleType):
    """Reads, sets and deletes each name in the module where it is now."""

    def _home(self, name: str) -> tuple[ModuleType, str] | None:
        moved = MOVED.get(f"{self.__name__}:{name}") or MOVED.get(self.__name__)
        if moved is None or name.startswith("__") or name in vars(self) or self._is_submodule(name):
            return None
        module, _, new_name = moved.partition(":")
        return import_module(module), new_name or name

    def _is_submodule(self, name: str) -> bool:
        path = f"{self.__name__}.{name}"
        return path in MOVED or path in sys.modules or bool(PathFinder.find_spec(path, vars(self).get("__path__", [])))

    def __getattr__(self, name: str) -> object:
        if name == "__all__":
            return [each for each in dir(self) if not each.startswith("_")]
        if self._is_submodule(name):
            return import_module(f"{self.__name__}.{name}")
        if home := self._home(name):
            return getattr(*home)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        if home := self._home(name):
            replaced = _REPLACED[self.__name__, name]
            if replaced and replaced[-1] is value:
                replaced.pop()
            elif hasattr(*home):
                replaced.append(getattr(*home))
            setattr(*home, value)
        else:
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        home = self._home(name)
        if home is None:
            super().__delattr__(name)
        elif replaced := _REPLACED[self.__name__, name]:
            setattr(*home, replaced.pop())
        else:
            delattr(*home)

    def __dir__(self) -> list[str]:
        went_together = dir(import_module(MOVED[self.__name__])) if self.__name__ in MOVED else []
        went_alone = [old.partition(":")[2] for old in MOVED if old.startswith(f"{self.__name__}:")]
        return sorted({*vars(self), *went_together, *went_alone})


class _Importer(MetaPathFinder, Loader):
    """Imports an old path as an `_OldModule`. If there is still a file at that path, it is loaded into it."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _OLD_MODULES:
            return None
        spec = PathFinder.find_spec(name, path)
        # A checkout that has been updated may still have the old folder, with only caches in it.
        if spec is None or spec.loader is None:
            return ModuleSpec(name, self, is_package=any(old.startswith(f"{name}.") for old in _OLD_MODULES))
        spec.loader_state, spec.loader = spec.loader, self
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        if module.__spec__ and (file_loader := module.__spec__.loader_state):
            file_loader.exec_module(module)
