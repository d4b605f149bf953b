"""OCPP 1.6J."""

from app.gateway.dialect import Dialect
from app.gateway.schemas import Schemas
from app.gateway.v16 import commands
from app.gateway.v16.handlers import handles

DIALECT = Dialect(
    protocol="ocpp1.6",
    schemas=Schemas("v16", request_suffix=""),
    handlers=handles,
    error_codes={"FormatViolation": "FormationViolation", "MessageTypeNotSupported": "ProtocolError"},
    is_start_or_stop=lambda action, request: action in ("StartTransaction", "StopTransaction"),
    profile_request=commands.profile_request,
    clear_defaults_request=commands.CLEAR_DEFAULTS,
    trigger_request=commands.trigger_request,
    read_settings=commands.read_settings,
    write_setting=commands.write_setting,
)
