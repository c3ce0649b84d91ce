// Makes node-opcua behave as other servers are reported to. Each quirk is a setting of plc.mjs.

import * as ua from "node-opcua";

const { StatusCodes } = ua;
const fault = (serviceResult) => new ua.ServiceFault({ responseHeader: { serviceResult } });

function bend(settings, request, response) {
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
    for (const [i, { nodeId, attributeId }] of request.nodesToRead.entries()) {
      const result = response.results[i];
      if (result.value?.value?.length > settings.longestArray) {
        return fault(StatusCodes.BadResponseTooLarge);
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

/** `current` gives the settings that are in force. */
export function install(server, current) {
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
      send.call(this, kind, bend(settings, message.request, response), message, callback);
    const isLate = response instanceof ua.PublishResponse && ++published % settings.overtaken === 0;
    const name = message.request.schema.name;
    const delay = isLate ? 35 : settings.delays?.[name];
    if (name === settings.ignores) return;
    if (delay) setTimeout(go, delay);
    else go();
  };
}
