import json

import pytest

from app.core.redaction import REDACTED, redact_exchange, redact_json, without_credentials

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


PIN = "73915824"
TOKEN = f'{{"type":"KeyCode","idToken":"{PIN}"}}'


@pytest.mark.parametrize(
    "payload",
    [
        f'{{"idToken":{TOKEN}}}',
        f'{{"idTokenInfo":{{"status":"Accepted","groupIdToken":{TOKEN}}}}}',
        f'{{"localAuthorizationList":[{{"idToken":{TOKEN}}}]}}',
        f'{{"idToken":{{"idToken":{PIN},"type":" keycode"}}}}',
        f'{{"idToken":{{"idToken":"{PIN}","type":"Key\\u0043ode"}}}}',
        f'{{"idToken":{{"idToken":"{PIN}"}}}}',
        f'{{"idToken":"{PIN}"}}',
        f'{{"idToken":{{"idToken":"{PIN}","type":"KeyCode","type":"Central"}}}}',
        f'{{"idToken":{TOKEN},"idToken":null}}',
        f'{{"idToken":{{"type":"Central","additionalInfo":[{{"additionalIdToken":"{PIN}","type":"KeyCode"}}]}}}}',
        f'{{"customData":{{"typed":"{PIN}"}},"idToken":{TOKEN}}}',
        json.dumps({"vendorId": "a", "data": TOKEN}),
        json.dumps({"techInfo": f"KeyCode {PIN} was refused"}),
    ],
)
def test_a_pin_is_taken_out_wherever_its_frame_is_cut(payload):
    text = f'[2,"id","Action",{payload}]'
    for end in range(len(text) + 1):
        # Free text that is cut before the word that marks it holds nothing to know a PIN by.
        if "idtoken" in text[:end].lower() or "keycode" in text[:end].lower():
            assert PIN not in redact_json(text[:end])
    for longest in range(len(text)):
        assert PIN not in redact_json(text, longest)
    assert PIN not in redact_json(text.encode("utf-16-le").decode()).replace("\0", "")


@pytest.mark.parametrize(
    ("reply", "kept"),
    [
        ([4, "id", "TypeConstraintViolation", f"{PIN} is too long", {"got": PIN}], [REDACTED, {}]),
        ([3, "id", {"statusInfo": {"additionalInfo": f"no {PIN}"}}], [{"statusInfo": {"additionalInfo": REDACTED}}]),
    ],
)
def test_a_reply_may_not_quote_the_pin_of_its_call(reply, kept):
    text = json.dumps(reply)
    for call in (f'[2,"id","ReserveNow",{{"idToken":{TOKEN}}}]', None):
        assert json.loads(redact_exchange(call, text)[1])[-len(kept) :] == kept
    assert redact_exchange('[2,"id","Reset",{}]', text)[1] == text


def test_other_kinds_of_token_and_their_names_stay():
    text = '[2,"1","A",{"idToken":{"idToken":"04AB","type":"ISO14443"},"value":"ISO14443, KeyCode"}]'
    assert redact_json(text) == text


@pytest.mark.parametrize("piece", ["passw", "secret ", "api.key", "psk\\", "a://", "a://@", "://?"])
def test_a_megabyte_that_keeps_beginning_a_secret_is_read_to_its_end(piece):
    """A pattern that went back for each piece would take hours."""
    text = piece * (2**20 // len(piece))
    assert without_credentials(f"{text} password={SECRET}").endswith(f" password={REDACTED}")


def test_a_url_that_is_cut_through_does_not_show_its_password():
    text = json.dumps({"data": f"ftp://me:{SECRET}{'x' * 5000}@host"})
    assert redact_json(text, 100) == '{"data":"ftp…"}'
