import json

import pytest

from app.core.redaction import redact_json

SECRET = "hunter2"


@pytest.mark.parametrize(
    "payload",
    [
        {"key": "AuthorizationKey", "value": SECRET},
        {"configurationKey": [{"key": "WiFi_PSK", "value": SECRET}]},
        {"key": "ModemAPNPassword", "value": SECRET},
        {"setVariableData": [{"variable": {"name": "BasicAuthPassword"}, "attributeValue": SECRET}]},
        {"variable": {"name": "basicauthpassword"}, "variableAttribute": [{"value": SECRET}]},
        {"idToken": {"idToken": SECRET, "type": "KeyCode"}},
        {"location": f"ftp://me:a@b/{SECRET}@host/file"},
        {"log": {"remoteLocation": f"https://host/put?X-Signature={SECRET}"}},
        {"data": f"user=a;password={SECRET};x=1"},
        {"data": {"apn": {"pin": SECRET}}},
        {"localAuthorizationList": [{"idTag": SECRET}]},
        {"password": SECRET},
    ],
)
def test_secrets_are_taken_out_however_the_json_is_written(payload):
    text = json.dumps([2, "id", "Action", payload])
    for written in (text, text.replace("/", r"\/"), text.replace("ss", r"\u0073s"), text[:-1]):
        assert SECRET not in redact_json(written)
    assert json.loads(redact_json(text))[:3] == [2, "id", "Action"]


def test_what_is_no_secret_stays_as_it_was_written():
    text = '[3, "1", {"configurationKey": [{"key": "WebSocketPingInterval", "value": "wss://host/ocpp"}]}]'
    assert redact_json(text) == text
