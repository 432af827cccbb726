// The heater of docs/examples/modbus/heater.toml, served by jsmodbus.
//
// Usage: node modbus_heater.js [PORT]
// It prints its address when it is ready, answers each line of input with its state as JSON, and
// ends when its input closes.

const net = require("net");
const readline = require("readline");
const modbus = require("jsmodbus");

const AMBIENT = 20, GAIN = 0.6, LAG_S = 1, WATCHDOG_MS = 3000;
const [coils, input, holding] = [1, 12, 24].map((bytes) => Buffer.alloc(bytes));
const state = { celsius: AMBIENT, power: 0, enabled: false, beat: 0 };
let movedAt = performance.now(), beatAt = 0;

function scan() {
  const now = performance.now();
  if (holding.readUInt16BE(22) !== state.beat) beatAt = now;
  if (now - beatAt > WATCHDOG_MS) holding.writeInt16BE(0, 20);
  state.beat = holding.readUInt16BE(22);
  state.power = holding.readInt16BE(20) / 10;
  state.enabled = Boolean(coils[0] & 1);
  const final = AMBIENT + GAIN * state.power * state.enabled;
  state.celsius = final + (state.celsius - final) * Math.exp(-Math.min(now - movedAt, 100) / 1000 / LAG_S);
  movedAt = now;
  input.writeFloatLE(state.celsius, 0);
  input.subarray(0, 4).swap16(); // the low word first, and each word's high byte first
  input.writeUInt16BE((input.readUInt16BE(10) + 1) % 65536, 10);
}

const listener = net.createServer((socket) => socket.on("error", () => {}));
new modbus.server.TCP(listener, { coils, input, holding });
listener.listen(Number(process.argv[2] ?? 0), "127.0.0.1", async () => {
  scan();
  setInterval(scan, 10);
  console.log(JSON.stringify({ url: `modbus://127.0.0.1:${listener.address().port}/1` }));
  for await (const _ of readline.createInterface({ input: process.stdin })) console.log(JSON.stringify(state));
  process.exit(0);
});
