// A charger on npm's ocpp-rpc in strict mode, which checks every frame in both directions.
// node strict_charger.js ENDPOINT IDENTITY PASSWORD PROTOCOL prints the calls that it received.
const { RPCClient, createValidator } = require("ocpp-rpc");

const [endpoint, identity, password, protocol] = process.argv.slice(2);
const old = protocol === "ocpp1.6";
// The package names 2.1's schemas in a way that its own strict mode does not find.
const renamed = require("ocpp-rpc/lib/schemas/ocpp2_1.json").map((schema) => ({
  ...schema,
  $id: schema.$id.replace(/Request$/, ".req").replace(/Response$/, ".conf"),
}));
const client = new RPCClient({
  endpoint, identity, password,
  protocols: [protocol],
  strictMode: true,
  strictModeValidators: [createValidator("ocpp2.1", renamed)],
  reconnect: false,
});
const received = [];
const failures = [];
const now = () => new Date().toISOString();
const awaited = {};
const heard = (name) => (awaited[name] ??= deferred());

function deferred() {
  const made = {};
  made.promise = new Promise((resolve) => { made.resolve = resolve; });
  return made;
}

client.on("strictValidationFailure", ({ method, error }) => failures.push(`${method}: ${error}`));
client.on("badMessage", ({ error }) => failures.push(String(error)));
client.handle(({ method, params }) => {
  received.push({ method, params });
  if (/Start/.test(method)) heard("start").resolve(params.idTag ?? params.idToken.idToken);
  if (/Stop/.test(method)) heard("stop").resolve();
  if (method === "GetConfiguration") return { unknownKey: params.key };
  if (method === "GetVariables") {
    return { getVariableResult: [{ ...params.getVariableData[0], attributeStatus: "UnknownVariable" }] };
  }
  if (method === "SetVariables") {
    const { component, variable } = params.setVariableData[0];
    return { setVariableResult: [{ component, variable, attributeStatus: "Accepted" }] };
  }
  // Refusing the first profiles makes the central system show its other forms.
  const profiles = received.filter((call) => call.method === "SetChargingProfile").length;
  const refuses = method === "SetChargingProfile" && [1, 2, 3, 4, 6, 7, 8].includes(profiles);
  return { status: refuses ? "Rejected" : "Accepted" };
});

async function oldStay() {
  await client.call("BootNotification", { chargePointVendor: "Strict", chargePointModel: "One" });
  await client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status: "Available" });
  await client.call("Authorize", { idTag: "STRANGER" });
  const idTag = await heard("start").promise;
  await client.call("Authorize", { idTag });
  const start = { connectorId: 1, idTag, meterStart: 1000, timestamp: now() };
  const { transactionId } = await client.call("StartTransaction", start);
  const meterValue = [{ timestamp: now(), sampledValue: [{ value: "1100" }] }];
  await client.call("MeterValues", { connectorId: 1, transactionId, meterValue });
  await heard("stop").promise;
  await client.call("StopTransaction", { transactionId, idTag, meterStop: 1250, timestamp: now() });
}

async function newStay() {
  const chargingStation = { vendorName: "Strict", model: "Two" };
  await client.call("BootNotification", { reason: "PowerUp", chargingStation });
  const status = { timestamp: now(), connectorStatus: "Available", evseId: 1, connectorId: 1 };
  await client.call("StatusNotification", status);
  await client.call("Authorize", { idToken: { idToken: "STRANGER", type: "ISO14443" } });
  const idToken = { idToken: await heard("start").promise, type: "Central" };
  let seqNo = 0;
  const event = (eventType, triggerReason, value, more) => client.call("TransactionEvent", {
    eventType, triggerReason, seqNo: seqNo++, timestamp: now(), ...more,
    transactionInfo: { transactionId: "strict-1" },
    meterValue: [{ timestamp: now(), sampledValue: [{ value }] }],
  });
  await event("Started", "CablePluggedIn", 1000, { evse: { id: 1, connectorId: 1 } });
  await event("Updated", "RemoteStart", 1000, { idToken });
  const chargingNeeds = { requestedEnergyTransfer: "AC_three_phase" };
  await client.call("NotifyEVChargingNeeds", { evseId: 1, chargingNeeds });
  await heard("stop").promise;
  await event("Ended", "RemoteStop", 1250);
}

(async () => {
  await client.connect();
  await (old ? oldStay() : newStay());
  await client.call("Heartbeat", {});
  await client.call("DataTransfer", { vendorId: "strict" });
  await client.call("FirmwareStatusNotification", { status: "Idle" });
  await client.close();
  console.log(JSON.stringify({ received, failures }));
})().catch((error) => {
  console.error(error, failures);
  process.exit(1);
});
