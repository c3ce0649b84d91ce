// Makes node-opcua behave as other servers are reported to. Each quirk is a setting of plc.mjs.

import * as ua from "node-opcua";

const { StatusCodes } = ua;
const fault = (serviceResult) => new ua.ServiceFault({ responseHeader: { serviceResult } });

/** What a gateway reads of a tag that nobody has subscribed to. */
function asleep(how, { dataType, arrayType, value }) {
  if (how !== "zero") return new ua.DataValue({ statusCode: StatusCodes[how] });
  const zero = typeof value === "number" ? 0 : (value.map?.(() => 0) ?? value);
  return new ua.DataValue({ value: { dataType, arrayType, value: zero } });
}

function bend(settings, request, response, monitored) {
  if (response instanceof ua.OpenSecureChannelResponse && settings.clock) {
    const createdAt = new Date(Date.now() + settings.clock);
    response.securityToken = new ua.ChannelSecurityToken({ ...response.securityToken, createdAt });
  }
  if (response instanceof ua.CreateSessionResponse && settings.noEndpoints) {
    response.serverEndpoints = [];
  }
  for (const list of ["endpoints", "serverEndpoints"]) {
    if (!response[list]) continue;
    const shown = (endpoint) => settings.offers?.includes(endpoint.securityMode) ?? true;
    response[list] = response[list].filter(shown).map((endpoint) => {
      const copy = new ua.EndpointDescription(endpoint);
      if (!settings.passwordPolicy) return copy;
      for (const token of copy.userIdentityTokens) {
        token.securityPolicyUri = ua.SecurityPolicy[settings.passwordPolicy];
      }
      return copy;
    });
  }
  if (response instanceof ua.BrowseResponse) {
    if (request.view.timestamp?.getUTCFullYear() > 1601) return fault(StatusCodes.BadViewIdUnknown);
    for (const [i, { nodeId }] of request.nodesToBrowse.entries()) {
      if (nodeId.value !== settings.forbidden) continue;
      response.results[i] = new ua.BrowseResult({ statusCode: StatusCodes.BadUserAccessDenied });
    }
  }
  if (response instanceof ua.ReadResponse) {
    for (const [i, { nodeId, attributeId, indexRange }] of request.nodesToRead.entries()) {
      const result = response.results[i];
      if (result.value?.value?.length > settings.longestArray) {
        return fault(StatusCodes.BadResponseTooLarge);
      }
      if (indexRange?.isDefined() && settings.noRanges) {
        response.results[i] = new ua.DataValue({ statusCode: StatusCodes.BadIndexRangeInvalid });
      }
      const isValue = attributeId === ua.AttributeIds.Value && result.statusCode.isGood();
      if (isValue && settings.asleep && nodeId.namespace > 1) {
        const isAwake = monitored().some((item) => ua.sameNodeId(item.node?.nodeId, nodeId));
        if (!isAwake) response.results[i] = asleep(settings.asleep, result.value);
      }
      if (nodeId.value === ua.VariableIds.Server_NamespaceArray && "uri" in settings) {
        const uris = result.value.value.map((uri) =>
          uri === "urn:plc:program" ? settings.uri : uri,
        );
        const value = { dataType: "String", arrayType: "Array", value: uris };
        response.results[i] = new ua.DataValue({ value });
      }
      if (attributeId === ua.AttributeIds.DataTypeDefinition && settings.noDefinitions) {
        response.results[i] = new ua.DataValue({ statusCode: StatusCodes.BadAttributeIdInvalid });
      }
      if (nodeId.value === ua.VariableIds.Server_ServerStatus_CurrentTime && settings.clock) {
        const value = { dataType: "DateTime", value: new Date(Date.now() + settings.clock) };
        response.results[i] = new ua.DataValue({ value });
      }
    }
  }
  const refusal = settings.refuses?.[request.schema.name];
  return refusal ? fault(StatusCodes[refusal]) : response;
}

export function bendWrites(variable, current) {
  const write = variable.writeAttribute;
  variable.writeAttribute = function (context, wanted, callback) {
    const { longestArray, lateWrites, writeAnswers } = current();
    const answer = (name) => callback(null, StatusCodes[name]);
    if (wanted.value.value.value?.length > longestArray) return answer("BadEncodingLimitsExceeded");
    if (lateWrites) {
      setTimeout(
        () => this.isDisposed() || write.call(this, context, wanted, () => {}),
        lateWrites,
      );
      return answer("GoodCompletesAsynchronously");
    }
    const status = writeAnswers?.[this.browseName.name];
    return write.call(this, context, wanted, status ? () => answer(status) : callback);
  };
}

/** `current` gives the settings that are in force, and `monitored` the monitored items. */
export function install(server, current, monitored) {
  server.on("request", (request) => {
    if (request instanceof ua.BrowseRequest) {
      request.requestedMaxReferencesPerNode = current().page ?? 0;
    }
  });
  const channel = ua.ServerSecureChannelLayer.prototype;
  const send = channel.send_response;
  let published = 0;
  channel.send_response = function (kind, response, message, callback) {
    const settings = current();
    const go = () =>
      send.call(
        this,
        kind,
        bend(settings, message.request, response, monitored),
        message,
        callback,
      );
    const isLate = response instanceof ua.PublishResponse && ++published % settings.overtaken === 0;
    const name = message.request.schema.name;
    const delay = isLate ? 35 : settings.delays?.[name];
    if (name === settings.ignores) return;
    if (delay) setTimeout(go, delay);
    else go();
  };
}
