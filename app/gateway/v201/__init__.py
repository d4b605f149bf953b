"""OCPP 2.0.1."""

from app.gateway.dialect import Dialect
from app.gateway.json_schemas import Schemas
from app.gateway.v201 import commands, control
from app.gateway.v201.handlers import handles

DIALECT = Dialect(
    protocol="ocpp2.0.1",
    schemas=Schemas("v201", request_suffix="Request"),
    handlers=handles,
    performers=commands.performs,
    error_codes={},
    is_start_or_stop=lambda action, request: action == "TransactionEvent" and request.get("eventType") != "Updated",
    profile_request=control.profile_request,
    clear_defaults_request=control.CLEAR_DEFAULTS,
    trigger_request=control.trigger_request,
    read_settings=control.read_settings,
    write_setting=control.write_setting,
    read_length_limit=control.read_length_limit,
)
