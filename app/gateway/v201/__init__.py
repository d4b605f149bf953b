"""OCPP 2.0.1."""

from app.gateway.dialect import Dialect
from app.gateway.schemas import Schemas
from app.gateway.v201 import commands
from app.gateway.v201.handlers import handles

DIALECT = Dialect(
    protocol="ocpp2.0.1",
    schemas=Schemas("v201", request_suffix="Request"),
    handlers=handles,
    error_codes={},
    is_start_or_stop=lambda action, request: action == "TransactionEvent" and request.get("eventType") != "Updated",
    profile_request=commands.profile_request,
    clear_defaults_request=commands.CLEAR_DEFAULTS,
    trigger_request=commands.trigger_request,
    read_settings=commands.read_settings,
    write_setting=commands.write_setting,
)
