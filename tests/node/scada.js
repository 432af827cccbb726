// A node-opcua client that pytest drives: one JSON request a line in, one answer a line out.
const readline = require("node:readline");
const write = process.stdout.write.bind(process.stdout);
process.stdout.write = process.stderr.write.bind(process.stderr); // the library logs there
const ua = require("./opcua.js");

const { AttributeIds, DataType, TimestampsToReturn } = ua;
const servers = {};
const heard = {};
let certificates;

const nodeId = (path) => (/^i=\d+$/.test(path) ? path : `ns=2;s=${path}`);
const session = (path) => servers[path.split(".")[0]].session;
const plain = (found) => ({
  value: found.value.value,
  type: DataType[found.value.dataType],
  status: found.statusCode.name,
  source: found.sourceTimestamp?.getTime(),
  server: found.serverTimestamp?.getTime(),
});

const commands = {
  /** Make this client's certificate in a folder, trust these files, and return its own file. */
  async identify(folder, trusted) {
    certificates = new ua.OPCUACertificateManager({ rootFolder: folder });
    await certificates.initialize();
    for (const file of trusted) {
      await certificates.trustCertificate(require("node:fs").readFileSync(file));
    }
    const client = ua.OPCUAClient.create({ clientCertificateManager: certificates });
    await client.createDefaultCertificate();
    return client.certificateFile;
  },

  async connect(root, url, policy, userName, password) {
    const client = ua.OPCUAClient.create({
      clientCertificateManager: certificates,
      securityMode: policy === "None" ? "None" : "SignAndEncrypt",
      securityPolicy: policy,
      connectionStrategy: { initialDelay: 100, maxDelay: 300, maxRetry: -1 },
    });
    await client.connect(url);
    const session = await client.createSession(
      userName ? { type: ua.UserTokenType.UserName, userName, password } : undefined,
    );
    const subscription = await session.createSubscription2({
      requestedPublishingInterval: 50,
      requestedLifetimeCount: 6000,
      requestedMaxKeepAliveCount: 20,
      publishingEnabled: true,
    });
    servers[root] = { client, session, subscription };
  },

  /** Every node under a root, with the name of its type. */
  async browse(root) {
    const found = {};
    session(root).requestedMaxReferencesPerNode = 5; // so that it must page
    for (let parents = ["i=85"]; parents.length; ) {
      const asked = parents.map((parent) => ({
        nodeId: parent,
        referenceTypeId: "HierarchicalReferences",
        includeSubtypes: true,
        browseDirection: ua.BrowseDirection.Forward,
        resultMask: 63,
      }));
      const results = await ua.browseAll(session(root), asked);
      const ours = results.flatMap((r) => r.references).filter((r) => r.nodeId.namespace === 2);
      const types = { ...ua.VariableTypeIds, ...ua.ObjectTypeIds };
      for (const each of ours) found[each.nodeId.value] = types[each.typeDefinition.value] ?? null;
      parents = ours.map((each) => each.nodeId);
    }
    return found;
  },

  async read(path, attribute = "Value") {
    const item = { nodeId: nodeId(path), attributeId: AttributeIds[attribute] };
    return plain(await session(path).read(item));
  },

  async write(path, dataType, value) {
    const item = { nodeId: nodeId(path), attributeId: AttributeIds.Value };
    return (await session(path).write({ ...item, value: { value: { dataType, value } } })).name;
  },

  async watch(path, deadbandType = "None", deadbandValue = 0) {
    const filter = new ua.DataChangeFilter({
      trigger: ua.DataChangeTrigger.StatusValue,
      deadbandType: ua.DeadbandType[deadbandType],
      deadbandValue,
    });
    const item = ua.ClientMonitoredItem.create(
      servers[path.split(".")[0]].subscription,
      { nodeId: nodeId(path), attributeId: AttributeIds.Value },
      { samplingInterval: 10, queueSize: 100, filter: deadbandValue ? filter : null },
      TimestampsToReturn.Both,
    );
    heard[path] = [];
    item.on("changed", (found) => heard[path].push(plain(found).value));
    await new Promise((resolve, reject) => item.on("initialized", resolve).on("err", reject));
  },

  /** Listen for events on the Server node. They are heard under the root's name. */
  async listen(root) {
    const fields = ["EventId", "EventType", "ConditionName", "Message", "Severity", "Comment"];
    fields.push("ActiveState.Id", "AckedState.Id", "ClientUserId", "ConditionId");
    const filter = ua.constructEventFilter(fields);
    const item = await servers[root].subscription.monitor(
      { nodeId: ua.ObjectIds.Server, attributeId: AttributeIds.EventNotifier },
      { queueSize: 100, filter },
      TimestampsToReturn.Neither,
    );
    const shown = (value) => {
      if (Buffer.isBuffer(value)) return value.toString("hex");
      if (value instanceof ua.LocalizedText) return value.text;
      return value instanceof ua.NodeId ? value.toString() : value;
    };
    heard[root] = [];
    item.on("changed", (values) =>
      heard[root].push(Object.fromEntries(fields.map((name, n) => [name, shown(values[n].value)]))),
    );
  },

  heard: (name) => heard[name],

  async acknowledge(root, event, comment) {
    const id = Buffer.from(event.EventId, "hex");
    return (await session(root).acknowledgeCondition(event.ConditionId, id, comment)).name;
  },

  async refresh(root) {
    const { session, subscription } = servers[root];
    return (await ua.callConditionRefresh(session, subscription.subscriptionId)).name;
  },

  /** The pages of a tag's raw history between two times in milliseconds. */
  async history(path, start, end, numValuesPerNode) {
    const pages = [];
    let continuationPoint;
    do {
      const { results } = await session(path).historyRead(
        new ua.HistoryReadRequest({
          nodesToRead: [{ nodeId: nodeId(path), continuationPoint }],
          timestampsToReturn: TimestampsToReturn.Both,
          historyReadDetails: new ua.ReadRawModifiedDetails({
            startTime: new Date(start),
            endTime: new Date(end),
            numValuesPerNode,
            isReadModified: false,
            returnBounds: false,
          }),
        }),
      );
      pages.push((results[0].historyData?.dataValues ?? []).map((found) => plain(found).value));
      continuationPoint = results[0].continuationPoint;
    } while (continuationPoint?.length);
    return pages;
  },

  /** Load a NodeSet2 file into an address space of node-opcua's, and describe one variable. */
  async load(file, path) {
    const space = ua.AddressSpace.create();
    await ua.generateAddressSpace(space, [ua.nodesets.standard, file]);
    const node = space.findNode(`ns=${space.getNamespaceIndex("urn:exotherm")};s=${path}`);
    const property = (name) => node.getPropertyByName(name).readValue().value.value;
    return {
      type: node.typeDefinitionObj.browseName.name,
      range: property("EURange"),
      unit: property("EngineeringUnits"),
    };
  },
};

(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [name, ...given] = JSON.parse(line);
    try {
      write(`${JSON.stringify({ result: (await commands[name](...given)) ?? null })}\n`);
    } catch (error) {
      write(`${JSON.stringify({ error: String(error.stack ?? error) })}\n`);
    }
  }
  process.exit(0);
})();
