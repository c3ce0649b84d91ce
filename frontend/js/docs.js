// The API's docs. Requests go to where this page is, so that a proxy's prefix is kept.

const spec = await (await fetch("openapi.json")).json();
const url = new URL(".", document.baseURI).href.slice(0, -1);
SwaggerUIBundle({ spec: { ...spec, servers: [{ url }] }, dom_id: "#docs", validatorUrl: null });

export {};
