// One whole session from ocpp-rpc in strict mode, which checks every frame in both directions against its own schemas.
// Usage: node charger.js ENDPOINT IDENTITY PASSWORD PROTOCOL ID_TAG
const { RPCClient, createValidator } = require("ocpp-rpc");

// The package files its own 2.1 schemas under names that its client does not look for.
const renamed = (schema) => ({ ...schema, $id: schema.$id.replace(/Request$/, ".req").replace(/Response$/, ".conf") });
const strictModeValidators = [createValidator("ocpp2.1", require("ocpp-rpc/lib/schemas/ocpp2_1.json").map(renamed))];

const [endpoint, identity, password, protocol, idTag, secondsAhead] = process.argv.slice(2);
const client = new RPCClient({ endpoint, identity, password, protocols: [protocol], strictMode: true, strictModeValidators, reconnect: false });
const seen = { calls: [], failures: [] };
const now = () => new Date(Date.now() + Number(secondsAhead) * 1000).toISOString();

client.on("strictValidationFailure", (event) => seen.failures.push(`${event.method}: ${event.error.message}`));
client.on("badMessage", (event) => seen.failures.push(String(event.error)));

const answers = {
  ClearChargingProfile: () => ({ status: "Unknown" }),
  GetConfiguration: () => ({ configurationKey: [{ key: "MeterValueSampleInterval", readonly: false, value: "0" }] }),
  ChangeConfiguration: () => ({ status: "Accepted" }),
  GetVariables: (params) => ({
    getVariableResult: params.getVariableData.map((asked) =>
      asked.variable.name === "TxUpdatedInterval"
        ? { ...asked, attributeStatus: "Accepted", attributeValue: "0" }
        : { ...asked, attributeStatus: "UnknownVariable" },
    ),
  }),
  SetVariables: (params) => ({
    setVariableResult: params.setVariableData.map(({ component, variable }) => ({
      component,
      variable,
      attributeStatus: "Accepted",
    })),
  }),
  SetChargingProfile: () => ({ status: "Accepted" }),
};
for (const [action, answer] of Object.entries(answers)) {
  client.handle(action, ({ params }) => {
    seen.calls.push(params.csChargingProfiles ?? params.chargingProfile ?? action);
    return answer(params);
  });
}

async function until(test) {
  while (!seen.calls.some(test)) await new Promise((resolve) => setTimeout(resolve, 50));
}
const configured = () => until((call) => call === "ChangeConfiguration" || call === "SetVariables");
const planned = () => until((call) => call.chargingProfilePurpose === "TxProfile");

async function session16() {
  await client.call("BootNotification", { chargePointVendor: "ocpp-rpc", chargePointModel: "strict" });
  await configured();
  await client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status: "Preparing" });
  seen.authorized = (await client.call("Authorize", { idTag })).idTagInfo.status;
  const start = { connectorId: 1, idTag, meterStart: 1000, timestamp: now() };
  const { transactionId } = await client.call("StartTransaction", start);
  await planned();
  const meterValue = [{ timestamp: now(), sampledValue: [{ value: "1200" }] }];
  await client.call("MeterValues", { connectorId: 1, transactionId, meterValue });
  await client.call("StopTransaction", { transactionId, idTag, meterStop: 3500, timestamp: now() });
}

async function session201() {
  const idToken = { idToken: idTag, type: "ISO14443" };
  const event = (eventType, seqNo, value) =>
    client.call("TransactionEvent", {
      eventType,
      seqNo,
      idToken,
      timestamp: now(),
      triggerReason: "Trigger",
      evse: { id: 1 },
      transactionInfo: { transactionId: "strict-1" },
      meterValue: [{ timestamp: now(), sampledValue: [{ value }] }],
    });
  const chargingStation = { vendorName: "ocpp-rpc", model: "strict" };
  await client.call("BootNotification", { reason: "PowerUp", chargingStation });
  await configured();
  await client.call("StatusNotification", { timestamp: now(), connectorStatus: "Occupied", evseId: 1, connectorId: 1 });
  seen.authorized = (await client.call("Authorize", { idToken })).idTokenInfo.status;
  await event("Started", 0, 1000);
  await client.call("NotifyEVChargingNeeds", { evseId: 1, chargingNeeds: { requestedEnergyTransfer: "AC_three_phase" } });
  await planned();
  if (protocol === "ocpp2.1") {
    const v2xChargingParameters = { maxChargePower: 11000, maxDischargePower: 7000, evTargetEnergyRequest: 2000 };
    await client.call("NotifyEVChargingNeeds", { evseId: 1, chargingNeeds: { requestedEnergyTransfer: "AC_BPT", v2xChargingParameters } });
    await until((call) => call.chargingSchedule?.[0].chargingSchedulePeriod.some((period) => period.setpoint < 0));
  }
  await client.call("NotifyReport", { requestId: 1, generatedAt: now(), seqNo: 0 });
  await event("Updated", 1, 1200);
  await event("Ended", 2, 3500);
}

async function main() {
  await client.connect();
  await (protocol === "ocpp1.6" ? session16() : session201());
  await client.call("Heartbeat", {});
  await client.call("DataTransfer", { vendorId: "ocpp-rpc" });
  await client.close();
  console.log(JSON.stringify(seen));
}

setTimeout(() => {
  console.error("timed out", JSON.stringify(seen));
  process.exit(1);
}, 60_000).unref();
main().catch((error) => {
  console.error(error, JSON.stringify(seen));
  process.exit(1);
});
