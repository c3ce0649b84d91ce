// A PLC on node-opcua, which unlike asyncua's server has real sampling, queues and overflow.
// It takes its settings as one JSON argument, then a JSON command a line, and answers each.

import { createInterface } from "node:readline";
import * as ua from "node-opcua";
import * as structures from "./plc.blocks.mjs";
import * as quirks from "./plc.quirks.mjs";

const defaults = {
  port: 0,
  cycle: 10,
  sampling: 0, // the shortest that is granted; 0 reports every change
  publishing: 10,
  queue: 5000,
  stamps: "source", // or "server", "none", "1601"
  rounded: {}, // to how many ms the "source" and the "server" timestamps are rounded down
  clock: 0, // how far the PLC's clock is ahead, in ms
  spread: 0, // between the timestamps of one cycle's first and last tag, in ms
  split: 0, // how many cycles later half of the tags are written
  counter: { type: "UInt32", start: 0, modulus: 2 ** 32 },
  slots: 400,
  // A tag's value in cycle n is base + step × (n mod period, or n) rounded down to `every`.
  // It may have a `description`, and a `unit` as [its UN/CEFACT code, its symbol].
  tags: {},
  coefficients: 0, // room for a deployed map
  takesMaps: true,
  keyLifetime: 600e3,
  array: false, // also show each cycle as one array: the counter, then the tags
  blocks: [], // and as these structures, on a PLC that was started with `structures`
  limits: {}, // operation limits
  numbered: 0, // the first of the numeric node ids, which the tags then have in place of names
  nested: false, // each tag is called Value, in a folder that has its name
  twins: false, // the tags are also at the top, with numeric ids
  elements: null, // where the ring's elements are nodes: "below" it, "beside" it, or in a "folder"
  silent: null, // which items report only their first value: "at 0" or "all"
  ...JSON.parse(process.argv[2]),
};
let settings = { ...defaults };

ua.setWarningLogger?.(() => {});
ua.MonitoredItem.minimumSamplingInterval = 1;
ua.Subscription.minimumPublishingInterval = 1;

const certificates = new ua.OPCUACertificateManager({
  rootFolder: `${settings.folder}/pki`,
  automaticallyAcceptUnknownCertificate: !settings.distrust,
});
const modes = settings.modes ?? [settings.password ? "SignAndEncrypt" : "None"];
const server = new ua.OPCUAServer({
  port: settings.port,
  host: "127.0.0.1",
  hostname: settings.hostname ?? "127.0.0.1",
  registerServerMethod: ua.RegisterServerMethod.HIDDEN,
  serverCertificateManager: certificates,
  userCertificateManager: new ua.OPCUACertificateManager({
    rootFolder: `${settings.folder}/users`,
  }),
  certificateFile: settings.certificate,
  privateKeyFile: settings.key,
  serverInfo: { applicationUri: "urn:plc" },
  maxConnectionsPerEndpoint: 100,
  serverCapabilities: { maxSessions: settings.sessions ?? 100, minSupportedSampleRate: 0 },
  securityModes: modes.map((name) => ua.MessageSecurityMode[name]),
  securityPolicies: [
    ...(modes.includes("None") ? ["None"] : []),
    ...(settings.password
      ? ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
      : []),
  ].map((name) => ua.SecurityPolicy[name]),
  defaultSecureTokenLifetime: 1, // so that the minimum decides, which can be changed later
  nodeset_filename: settings.structures ? structures.nodesets : undefined,
  allowAnonymous: modes.includes("None"),
  userManager: { isValidUser: (name, word) => name === "kalpha" && word === settings.password },
});

let nodes = {};
let folder;
let extras = [];
let blocks = {};
let requests = [];
let cycles = 0;
let lateWrites = [];
let count = settings.counter.start;
let running = true;
let inForce = [];
let ring = new Float64Array();
const faults = { status: {}, value: {}, muted: new Set() };
const now = () => performance.timeOrigin + performance.now();

function load(padding) {
  ua.ServerSecureChannelLayer.g_MinimumSecureTokenLifetime = settings.keyLifetime;
  const space = server.engine.addressSpace;
  // A download that adds libraries pushes the program's namespace to another index.
  if (padding) {
    space.getNamespace("urn:plc:program").namespaceUri = `urn:plc:library:${now()}`;
    space._namespaceIndexByUri.delete("urn:plc:program");
  }
  const namespace = space.registerNamespace("urn:plc:program");
  folder = namespace.addFolder(space.rootFolder.objects, {
    browseName: "Program",
    nodeId: "s=Program",
  });
  const add = (name, dataType, more, array = ring) => {
    const { unit, description } = settings.tags[name] ?? {};
    const analog = unit && {
      engineeringUnits: ua.makeEUInformation(...unit, ""),
      engineeringUnitsRange: { low: -1e4, high: 1e4 },
    };
    const value = more ? { dataType, arrayType: "Array", value: array } : initial(dataType);
    const position = Object.keys(settings.tags).indexOf(name);
    const isNumbered = settings.numbered && position >= 0;
    const isNested = settings.nested && position >= 0;
    const home =
      isNested && namespace.addFolder(folder, { browseName: name, nodeId: `s=in ${name}` });
    if (home) extras.push(home);
    nodes[name] = namespace[unit ? "addAnalogDataItem" : "addVariable"]({
      ...analog,
      description,
      componentOf: home || folder,
      nodeId: isNumbered ? `i=${settings.numbered + position}` : `s=${name}`,
      browseName: isNested ? "Value" : name,
      dataType,
      minimumSamplingInterval: settings.sampling,
      ...more,
    });
    nodes[name].setValueFromSource(value);
    quirks.bendWrites(nodes[name], () => settings);
  };
  ring = new Float64Array(settings.slots * (Object.keys(settings.tags).length + 2));
  for (const [name, tag] of Object.entries(settings.tags)) add(name, tag.type ?? "Double");
  add("Counter", settings.counter.type);
  add("Ring", "Double", { valueRank: 1, arrayDimensions: [ring.length] });
  add('"Data"."Text"', "String");
  const mirror = (home, browseName, nodeId, read) => {
    const value = { get: () => new ua.Variant({ dataType: "Double", value: read() }) };
    const parent =
      home === space.rootFolder.objects ? { organizedBy: home } : { componentOf: home };
    const options = { ...parent, browseName, nodeId, dataType: "Double", value };
    extras.push(namespace.addVariable({ ...options, minimumSamplingInterval: 100 }));
  };
  const subfolder = (browseName) => {
    extras.push(namespace.addFolder(folder, { browseName, nodeId: `s=${browseName}` }));
    return extras.at(-1);
  };
  if (settings.twins) {
    const home = space.rootFolder.objects;
    for (const [i, name] of Object.keys(settings.tags).entries()) {
      mirror(home, name, `i=${7000 + i}`, () => nodes[name].readValue().value.value);
    }
  }
  if (settings.elements) {
    const home = { below: nodes.Ring, beside: folder }[settings.elements] ?? subfolder("Slots");
    for (const i of ring.keys()) {
      const name = { below: `${i}`, beside: `Ring[${i}]`, folder: `[${i}]` }[settings.elements];
      mirror(home, name, `s=Ring[${i}]`, () => ring[i]);
    }
  }
  if (settings.array) {
    const row = new Float64Array(Object.keys(settings.tags).length + 1);
    add("Row", "Double", { valueRank: 1, arrayDimensions: [row.length] }, row);
  }
  for (const name of settings.blocks) {
    const options = { componentOf: folder, nodeId: `s=${name}`, browseName: name };
    const dataType = blocks[name].type.nodeId;
    nodes[name] = namespace.addVariable({ ...options, dataType, minimumSamplingInterval: 0 });
    nodes[name].setValueFromSource(blocks[name].value(0, { a: 0, b: 0, slow: 0, still: 7 }));
  }
  if (!settings.coefficients) return;
  const block = new Float64Array(settings.coefficients);
  add("MapCoefficients", "Double", { valueRank: 1, arrayDimensions: [block.length] }, block);
  add("MapChecksum", "Double");
  add("MapVersion", "Int32");
  add("MapActiveVersion", "Int32");
  inForce = [];
}

function takeMap() {
  const names = ["Coefficients", "Checksum", "Version", "ActiveVersion"];
  const [block, checksum, version, active] = names.map(
    (name) => nodes[`Map${name}`].readValue().value.value,
  );
  const sum = block.reduce((total, value, i) => total + (i + 1) * value, version % 65521);
  if (version === active || (version && Math.abs(sum - checksum) > 1e-7)) return;
  inForce = version ? [...block] : [];
  const status = ua.StatusCodes[settings.activeStatus ?? "Good"];
  nodes.MapActiveVersion.setValueFromSource({ dataType: "Int32", value: version }, status);
}

const initial = (dataType) => ({ dataType, value: { Boolean: false, String: "" }[dataType] ?? 0 });

function unload() {
  for (const node of [
    ...extras.reverse(),
    ...Object.values(nodes),
    ...(nodes.Counter ? [folder] : []),
  ]) {
    const space = server.engine.addressSpace;
    if (space.findNode(node.nodeId)) space.deleteNode(node);
  }
  [nodes, extras] = [{}, []];
}

function show(name, variant, time) {
  const status = ua.StatusCodes[faults.status[name] ?? "Good"];
  nodes[name]?.setValueFromSource(variant, status, new Date(time + settings.clock));
}

const write = (name, dataType, value, time) => show(name, { dataType, value }, time);

function valueAt(name, time) {
  const { base = 0, step = 0, period = Infinity, every = 1, type, stamp } = settings.tags[name];
  if (name in faults.value) return Number(faults.value[name]);
  const value = stamp ? time / 1000 : base + step * Math.floor((cycles % period) / every);
  return type === "Boolean" ? value !== 0 : value;
}

function cycle(time) {
  cycles += 1;
  if (nodes.MapVersion && settings.takesMaps) takeMap();
  const { type, modulus } = settings.counter;
  const low = type.startsWith("Int") ? -modulus / 2 : 0;
  count = ((count + 1 - low) % modulus) + low;
  const names = Object.keys(settings.tags);
  const values = names.map((name) => valueAt(name, time));
  while (lateWrites[0]?.due <= cycles) lateWrites.shift().put();
  write("Counter", type, count, time);
  for (const [i, name] of names.entries()) {
    const stamp = time + (settings.spread * (i + 1)) / names.length;
    const put = () => write(name, settings.tags[name].type ?? "Double", values[i], stamp);
    if (settings.split && i % 2) lateWrites.push({ due: cycles + settings.split, put });
    else put();
  }
  if (settings.array) {
    const row = Float64Array.from([count, ...values]);
    show("Row", { dataType: "Double", arrayType: "Array", value: row }, time);
  }
  for (const name of settings.blocks) {
    const byName = Object.fromEntries(names.map((tag, i) => [tag, values[i]]));
    show(name, blocks[name].value(count, byName), time);
  }
  const check = values.reduce((sum, value) => sum * 1.1 + Number(value), count % 65521);
  const slot = [count, ...values.map(Number), check];
  ring.set(slot, (cycles % settings.slots) * slot.length);
  if (settings.ring) {
    nodes.Ring?.setValueFromSource({ dataType: "Double", arrayType: "Array", value: ring.slice() });
  }
}

// Cycles keep to their own times, as a PLC's do, even when this process is held up.
let next = 0;
function tick() {
  next ||= now();
  if (next <= now()) {
    if (running) cycle(next);
    next += settings.cycle;
  }
  if (next <= now()) setImmediate(tick);
  else setTimeout(tick, Math.max(next - now(), 1));
}

quirks.install(
  server,
  () => settings,
  () => items(),
);
server.on("response", (response) => {
  if (settings.logs && response instanceof ua.ActivateSessionResponse) requests.push("activated");
});
server.on("request", (request) => {
  if (settings.logs) requests.push(request.schema.name);
  if (request instanceof ua.CreateSubscriptionRequest) {
    const wanted = request.requestedPublishingInterval;
    request.requestedPublishingInterval = Math.max(wanted, settings.publishing);
    request.maxNotificationsPerPublish = settings.perPublish ?? 0;
  }
  for (const { requestedParameters: wish } of request.itemsToCreate ?? []) {
    wish.queueSize = Math.min(wish.queueSize, settings.queue);
  }
});

const enqueue = ua.MonitoredItem.prototype._enqueue_value;
ua.MonitoredItem.prototype._enqueue_value = function (value) {
  if (faults.muted.has(this)) return;
  if (settings.silent === "all" || (settings.silent && !this.samplingInterval)) {
    faults.muted.add(this);
  }
  enqueue.call(this, value);
  const queued = this.queue.at(-1)?.value;
  for (const [clock, step] of queued ? Object.entries(settings.rounded) : []) {
    const time = queued[`${clock}Timestamp`]?.getTime() ?? now();
    queued[`${clock}Timestamp`] = new Date(time - (time % step));
    queued[`${clock}Picoseconds`] = 0;
  }
  if (!queued || settings.stamps === "source") return;
  queued.sourceTimestamp = settings.stamps === "1601" ? ua.getMinOPCUADate() : null;
  if (settings.stamps === "none") queued.serverTimestamp = null;
};

const items = () =>
  Object.values(server.engine._sessions)
    .flatMap((session) => session.publishEngine.subscriptions)
    .flatMap((subscription) => [...subscription.monitoredItems.values()]);

const commands = {
  // Start afresh with other settings, without the seconds that a new process takes.
  configure: (changes) => {
    unload();
    settings = { ...defaults, ...changes };
    [cycles, count, running] = [0, settings.counter.start, true];
    [requests, lateWrites] = [[], []];
    const limits = { maxNodesPerRead: 0, maxNodesPerBrowse: 0, maxMonitoredItemsPerCall: 0 };
    Object.assign(server.engine.serverCapabilities.operationLimits, limits, settings.limits);
    server.engine.serverCapabilities.maxBrowseContinuationPoints = settings.continuations ?? 0;
    commands.heal();
    load(false);
  },
  set: (changes) => Object.assign(settings, changes) && null,
  status: (changes) => Object.assign(faults.status, changes),
  value: (changes) => Object.assign(faults.value, changes),
  heal: () => Object.assign(faults, { status: {}, value: {} }) && null,
  showActive: () => {
    settings.activeStatus = undefined;
    nodes.MapActiveVersion.setValueFromSource(nodes.MapActiveVersion.readValue().value);
  },
  run: (on) => {
    running = on;
  },
  count: (value) => {
    count = value;
  },
  unload,
  load,
  // A download so quick that no request finds the nodes gone.
  download: (changes) => {
    unload();
    Object.assign(settings, changes);
    load(false);
  },
  mute: (name) => {
    for (const item of items()) {
      if (!name || item.node.browseName.name === name) faults.muted.add(item);
    }
  },
  resend: () => {
    for (const item of items()) item._enqueue_value(item.node.readValue().clone());
  },
  trust: async (der) => void (await certificates.trustCertificate(Buffer.from(der, "hex"))),
  state: () => ({
    cycles,
    inForce,
    requests,
    items: items().length,
    offered: nodes.MapVersion?.readValue().value.value,
    sessions: server.engine.currentSessionCount,
  }),
};

await server.initialize();
if (settings.structures) blocks = await structures.defineTypes(server.engine.addressSpace);
load(false);
await server.start();
tick();
const answer = (value) => console.log(`>${JSON.stringify(value ?? null)}`);
answer({ port: server.endpoints[0].port, certificate: server.getCertificate().toString("hex") });
for await (const line of createInterface({ input: process.stdin })) {
  const [name, argument] = JSON.parse(line);
  answer(await commands[name](argument));
}
process.exit(0);
