// A PLC with room for three sessions, whose one user is "op".
//
// Usage: node small_plc.js PORT FOLDER MODES POLICIES    (each a list with commas)
// It prints a line when it is ready. Each line of input changes its state, which it then prints.

const path = require("path");
const readline = require("readline");
const ua = require("./opcua.js");

const [port, folder, modes, policies] = process.argv.slice(2);
const state = { readMs: 0 };

async function main() {
  const certificates = (name) =>
    new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate: true });
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    serverCertificateManager: certificates("server"),
    userCertificateManager: certificates("users"),
    serverCapabilities: { maxSessions: 3 },
    securityModes: modes.split(",").map((mode) => ua.MessageSecurityMode[mode]),
    securityPolicies: policies.split(",").map((policy) => ua.SecurityPolicy[policy]),
    userManager: { isValidUser: (name, password) => name === "op" && password === "correct hörse" },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const reading = () => new ua.DataValue({ value: { dataType: "Double", value: 45 }, sourceTimestamp: new Date() });
  space.registerNamespace("urn:example:plc").addVariable({
    organizedBy: space.rootFolder.objects, browseName: "T", nodeId: "s=T", dataType: "Double", minimumSamplingInterval: 10,
    value: { refreshFunc: (done) => setTimeout(() => done(null, reading()), state.readMs) },
  });
  await server.start();
  console.log(JSON.stringify({ url: `opc.tcp://127.0.0.1:${port}` }));
  for await (const line of readline.createInterface({ input: process.stdin })) {
    Object.assign(state, JSON.parse(line));
    const lapsesMs = Object.values(server.engine._sessions).map((session) => session.sessionTimeout);
    console.log(JSON.stringify({ lapsesMs }));
  }
  process.exit(0);
}

main();
