// Structures for plc.mjs, which node-opcua encodes and describes by its own code.

import * as ua from "node-opcua";

/** The companion standard has optional fields, unions and a type dictionary of its own. */
export const nodesets = [ua.nodesets.standard, ua.nodesets.di, ua.nodesets.autoId];

export async function defineTypes(space) {
  const types = space.registerNamespace("urn:plc:types");
  const define = (browseName, fields) => {
    const partialDefinition = fields.map(([name, type, valueRank = -1]) => ({
      name,
      dataType: type.nodeId ?? ua.resolveNodeId(type),
      valueRank,
    }));
    const options = { browseName, isAbstract: false, subtypeOf: "Structure", partialDefinition };
    const type = types.createDataType(options);
    const encoding = types.addObject({
      browseName: { name: "Default Binary", namespaceIndex: 0 },
      typeDefinition: "DataTypeEncodingType",
    });
    type.addReference({ referenceType: "HasEncoding", nodeId: encoding.nodeId });
    return type;
  };
  const word = types.createDataType({ browseName: "WORD", isAbstract: false, subtypeOf: "UInt16" });
  const inner = define("Inner", [
    ["flag", "Boolean"],
    ["b", "Double"],
  ]);
  const block = define("Block", [
    ["label", "String"],
    ["count", "UInt32"],
    ["a", "Int32"],
    ["still", word],
    ["inner", inner],
    ["levels", "Float", 1],
  ]);
  space.$$extraDataTypeManager = undefined;
  await ua.ensureDatatypeExtracted(space);
  const autoId = space.getNamespaceIndex("http://opcfoundation.org/UA/AutoID/");
  const scan = space.findDataType("OpticalScanResult", autoId);
  const variant = (type, members) => ({
    dataType: "ExtensionObject",
    value: space.constructExtensionObject(type, members),
  });
  return {
    Block: {
      type: block,
      value: (count, { a, b, slow, still }) =>
        variant(block, {
          label: "ä".repeat(count % 5), // so the fields after it move
          count,
          a,
          still,
          inner: { flag: true, b },
          levels: [0.5, slow],
        }),
    },
    Scan: {
      type: scan,
      value: (count, { a }) =>
        variant(scan, {
          codeType: "RAW",
          scanData: { string: "abc" },
          timestamp: new Date(0),
          location: { local: { x: count, y: a, z: 3.5, usefulPrecision: 2 } },
        }),
    },
  };
}
