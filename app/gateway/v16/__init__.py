"""OCPP 1.6J."""

from app.gateway.dialect import Dialect
from app.gateway.json_schemas import Schemas
from app.gateway.v16 import commands, control
from app.gateway.v16.handlers import handles

DIALECT = Dialect(
    protocol="ocpp1.6",
    schemas=Schemas("v16", request_suffix=""),
    handlers=handles,
    performers=commands.performs,
    error_codes={"FormatViolation": "FormationViolation", "MessageTypeNotSupported": "ProtocolError"},
    is_start_or_stop=lambda action, request: action in ("StartTransaction", "StopTransaction"),
    profile_request=control.profile_request,
    clear_defaults_request=control.CLEAR_DEFAULTS,
    trigger_request=control.trigger_request,
    read_settings=control.read_settings,
    write_setting=control.write_setting,
)
