// The API page, drawn from the server's own OpenAPI description and websocket schema.

const WEBSOCKETS = {
  conceal: ["ConcealSettings", "An RTP packet a message, or bare samples, in. Gapless 16-bit little-endian samples out."],
  decode: ["DecodeSettings", "An Encoder's packets in. 16-bit little-endian samples out."],
  formants: ["FormantSettings", "Bare samples, or RTP, in. Frames of formants out."],
  simulate: ["SimulateSettings", "Bare samples in. Their original, damaged and repaired versions out, interleaved."],
};

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function values(schema) {
  if (schema.anyOf) return schema.anyOf.map(values).join(" or ");
  const listed = schema.enum ?? ("const" in schema ? [schema.const] : undefined);
  if (schema.items) return `list of ${values(schema.items)}`;
  return listed?.map((value) => JSON.stringify(value)).join(", ") ?? schema.type ?? schema.$ref.split("/").pop();
}

const describe = (schema) => values(schema) + (schema.default === undefined ? "" : `; default ${JSON.stringify(schema.default)}`);
const fields = ({ properties }) => Object.entries(properties).map(([name, schema]) => [name, describe(schema)]);

function addSection(title, text, rows) {
  const table = element("table", ...rows.map(([name, words]) => element("tr", element("th", name), element("td", words))));
  document.getElementById("reference").append(element("section", element("h2", title), ...(text ? [element("p", text)] : []), table));
}

const [{ paths }, { $defs }] = await Promise.all(["openapi.json", "v1/schema.json"].map(async (url) => (await fetch(url)).json()));

for (const [route, [settings, text]] of Object.entries(WEBSOCKETS)) {
  addSection(`Websocket /v1/${route}`, `${text} Settings go in the query string.`, fields($defs[settings]));
}
addSection("Websockets /v1/twilio and /v1/telnyx", "The carrier's media stream, forwarded to the operator's agent with its gaps filled.", []);
for (const [path, methods] of Object.entries(paths)) {
  for (const [method, { description, parameters = [], responses }] of Object.entries(methods)) {
    addSection(`${method.toUpperCase()} ${path}`, description, [
      ...parameters.map(({ name, schema }) => [name, describe(schema)]),
      ...Object.entries(responses).map(([status, response]) => [status, response.description]),
    ]);
  }
}
for (const [name, schema] of Object.entries($defs)) {
  if (schema.properties && !name.endsWith("Settings")) addSection(`Message: ${name}`, schema.description, fields(schema));
}
