// A water heater as another maker's PLC would serve it: numeric NodeIds, a Float in kelvin, an Int16
// in tenths, no clock, two nodes to a request, and no timestamps in a write.
//
// Usage: node heater.js PORT FOLDER [USER PASSWORD]
// With a user, it takes only that user, over SignAndEncrypt. It prints its address when it is ready,
// answers each line of input with its state as JSON, and ends when its input closes.

const path = require("path");
const readline = require("readline");
const ua = require("./opcua.js");

const [port, folder, user, password] = process.argv.slice(2);
const AMBIENT = 293.15, GAIN = 0.6, LAG_S = 1, WATCHDOG_MS = 5000;
const state = { kelvin: AMBIENT, tenths: 0, beat: 0, writes: 0, broken: false, watched: false };
let movedAt = performance.now(), beatAt = 0;

function move() {
  const now = performance.now();
  const final = AMBIENT + (GAIN * state.tenths) / 10;
  // It drops what it misses in a stall, as an Exotherm plant does.
  const elapsedS = Math.min(now - movedAt, 100) / 1000;
  state.kelvin = final + (state.kelvin - final) * Math.exp(-elapsedS / LAG_S);
  if (state.watched && now - beatAt > WATCHDOG_MS) state.tenths = 0;
  movedAt = now;
}

function addNodes(space) {
  space.registerNamespace("urn:example:unrelated");
  const namespace = space.registerNamespace("urn:example:heater");
  const organizedBy = space.rootFolder.objects;

  function add(id, browseName, dataType, get, set) {
    const access = set ? "CurrentRead | CurrentWrite" : "CurrentRead";
    const variable = namespace.addVariable({
      organizedBy, browseName, dataType, nodeId: `i=${id}`, accessLevel: access, userAccessLevel: access,
      minimumSamplingInterval: 10,
      value: {
        timestamped_get() {
          move();
          const statusCode = ua.StatusCodes[state.broken && id === 1001 ? "BadSensorFailure" : "Good"];
          return new ua.DataValue({ value: { dataType, value: get() }, statusCode });
        },
        async timestamped_set(written) {
          move();
          set(written.value.value);
          return ua.StatusCodes.Good;
        },
      },
    });
    const write = variable.writeAttribute;
    variable.writeAttribute = function (context, item, done) {
      state.writes += 1;
      const stamped = item.value.sourceTimestamp || item.value.serverTimestamp;
      return stamped ? done(null, ua.StatusCodes.BadWriteNotSupported) : write.call(this, context, item, done);
    };
  }

  add(1001, "Temperature", "Float", () => state.kelvin);
  add(2001, "PowerDemand", "Int16", () => state.tenths, (value) => (state.tenths = value));
  add(2002, "Power", "Float", () => state.tenths / 10);
  add(3001, "Heartbeat", "Byte", () => state.beat, (value) => {
    if (value !== state.beat) beatAt = performance.now();
    Object.assign(state, { beat: value, watched: true });
  });
}

async function main() {
  const certificates = (name, accept) =>
    new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate: accept });
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    serverCertificateManager: certificates("server", true),
    userCertificateManager: certificates("users", false),
    serverCapabilities: { operationLimits: { maxNodesPerRead: 2, maxNodesPerWrite: 1 } },
    securityModes: [ua.MessageSecurityMode[user ? "SignAndEncrypt" : "None"]],
    securityPolicies: [ua.SecurityPolicy[user ? "Basic256Sha256" : "None"]],
    allowAnonymous: !user,
    userManager: { isValidUser: (name, word) => Boolean(user) && name === user && word === password },
  });
  await server.initialize();
  addNodes(server.engine.addressSpace);
  await server.start();
  setInterval(move, 10);
  console.log(JSON.stringify({ url: `opc.tcp://127.0.0.1:${port}` }));
  for await (const line of readline.createInterface({ input: process.stdin })) {
    move();
    console.log(JSON.stringify(Object.assign(state, JSON.parse(line))));
  }
  process.exit(0);
}

main();
