// The API page, drawn from the server's own OpenAPI description and websocket schema.

const SERVER = new URL("..", import.meta.url).href.replace(/\/$/, "");
const BAD_SETTING = "A setting is missing or wrong. Here `detail` is a list, in which each `loc` names a setting and `msg` says why.";

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children.flat().filter(Boolean));
  return node;
}

/** Text in which backticks mark code. */
const prose = (text = "") => text.split("`").map((part, index) => (index % 2 ? element("code", part) : part));
const sentences = (...parts) => prose(parts.filter(Boolean).join(" "));
const link = (id, text) => Object.assign(element("a", text), { href: `#${id}` });

/** Runs of whole numbers are given by their ends. */
function listed(choices) {
  const isInside = (value) => typeof value === "number" && choices.includes(value - 1) && choices.includes(value + 1);
  return choices.map((value) => (isInside(value) ? "…" : `\`${value}\``)).join(", ").replace(/(, …)+,/g, " to");
}

function values(schema) {
  const choices = schema.enum ?? ("const" in schema ? [schema.const] : undefined);
  if (choices) return listed(choices);
  if (schema.format === "binary") return "a file";
  if (schema.items) return `list of ${values(schema.items)}`;
  const range = [["from", schema.minimum], ["to", schema.maximum], ["below", schema.exclusiveMaximum]];
  const limits = range.filter(([, bound]) => bound !== undefined).flat();
  const [first, ...others] = schema.anyOf?.filter(({ type }) => type !== "null").map(values) ?? [schema.type ?? (schema.$ref ? "object" : "anything")];
  return [[first, ...limits].join(" "), ...others].join(", or ");
}

const named = (schema) => (schema.$ref ? definitions[schema.$ref.split("/").pop()] : schema);

/** A row for each field of an object, and of the objects within it, as in `frames[].time`. */
function fields(schema, path = "") {
  const { properties = {}, required = [] } = named(schema);
  return Object.entries(properties).flatMap(([name, field]) => {
    const orNull = field.anyOf?.some(({ type }) => type === "null") ? ", or null" : "";
    const words = sentences(`${values(field)}${orNull}.`, field.description, !required.includes(name) && "May be absent.");
    return [[path + name, words], ...fields(field.items ?? field, `${path}${name}${field.items ? "[]" : ""}.`)];
  });
}

/** A message goes by the values of its `type`, which is what a client sees. */
function typesOf(name) {
  const { type } = definitions[name].properties;
  return (type.enum ?? [type.const]).join(", ");
}

function setting(name, schema, isRequired) {
  const need = isRequired ? "Required." : schema.default === undefined || schema.default === null ? "Optional." : `Default \`${schema.default}\`.`;
  return [name, sentences(schema.description, `Takes ${values(schema)}.`, need, schema["x-when"] && `Only ${schema["x-when"]}.`)];
}

const settings = ({ properties, required = [] }) => Object.entries(properties).map(([name, schema]) => setting(name, schema, required.includes(name)));

function table(title, rows) {
  const cells = rows.map(([name, words]) => element("tr", element("th", name.split(/(?<=[._])/).flatMap((part) => [part, element("wbr")])), element("td", words)));
  return rows.length ? [title && element("h3", title), element("table", cells)] : [];
}

const example = (code, server) => [element("h3", "Example"), Object.assign(element("pre", code.replaceAll("SERVER", server)), { tabIndex: 0 })];

function addSection(id, title, ...parts) {
  document.getElementById("reference").append(Object.assign(element("section", element("h2", title), ...parts), { id, className: "card" }));
  if (!(id in definitions)) document.getElementById("contents").append(link(id, title));
}

function addWebsocket(path, route, definitions) {
  const steps = route.steps.map(({ from, when, messages, holds }) => [
    `${from}, ${when}`,
    [...prose(holds ? `${holds} ` : ""), ...messages.flatMap((name, index) => [index > 0 && ", ", link(name, typesOf(name))])],
  ]);
  addSection(
    `ws${path}`, `Websocket ${path}`, element("p", prose(route.summary)),
    table("Settings, in the query string", route.settings ? settings(definitions[route.settings]) : []),
    table("Messages, in order", steps),
    example(route.example, SERVER.replace("http", "ws")),
  );
}

function addHttpRoute(path, method, { description, parameters = [], requestBody, responses, "x-example": code }) {
  const form = requestBody?.content["multipart/form-data"].schema;
  const statuses = Object.entries(responses).map(([status, { description: words }]) => [status, prose(status === "422" ? BAD_SETTING : words)]);
  const formats = Object.entries(responses[200].content ?? {});
  const inWords = formats.filter(([, { schema }]) => schema?.description).map(([type, { schema }]) => [type, prose(schema.description)]);
  const json = (status) => fields(responses[status]?.content?.["application/json"]?.schema ?? {});
  addSection(
    method + path, `${method.toUpperCase()} ${path}`, element("p", prose(description)),
    table("Settings, in the query string", parameters.map(({ name, schema, required }) => setting(name, schema, required))),
    table("The body: the file itself, or a multipart form with", form ? settings(form) : []),
    table("The answer, as JSON", json(200)),
    table(json(200).length ? "Its other formats" : "The answer", inWords),
    table("Headers of the answer", Object.entries(responses[200].headers ?? {}).map(([name, header]) => [name, prose(header.description)])),
    table("Statuses", statuses),
    table("A refusal, as JSON", json(400)),
    example(code ?? `curl -sS SERVER${path}\n`, SERVER),
  );
}

function addMessage(name, message, routes) {
  const uses = Object.entries(routes).flatMap(([path, { steps }]) =>
    steps.filter(({ messages }) => messages.includes(name)).map(({ from }) => ({ path, from })));
  const where = `JSON text from the ${uses[0].from}, on ${[...new Set(uses.map(({ path }) => path))].join(", ")}.`;
  addSection(name, `Message: ${typesOf(name)}`, element("p", sentences(where, message.description)), table("", fields(message)));
}

const [{ paths, components }, schema] = await Promise.all(["openapi.json", "v1/schema.json"].map(async (url) => (await fetch(url)).json()));
const definitions = { ...components.schemas, ...schema.$defs }, routes = schema["x-routes"];

const aboutExamples = "The examples are Python with `websockets`, or shell with `curl`. They take the key from the variable `KEY`.";
addSection("keys", "Keys", [...schema["x-keys"], aboutExamples].map((text) => element("p", prose(text))));
const closeCodes = Object.entries(schema["x-close-codes"]).map(([code, words]) => [code, prose(words)]);
addSection("streams", "All websockets", schema["x-basics"].map((text) => element("p", prose(text))), table("Close codes", closeCodes));
for (const [path, route] of Object.entries(routes)) addWebsocket(path, route, definitions);
for (const [path, methods] of Object.entries(paths)) {
  for (const [method, route] of Object.entries(methods)) addHttpRoute(path, method, route);
}
for (const [name, message] of Object.entries(schema.$defs)) {
  if (message.properties?.type) addMessage(name, message, routes);
}
document.getElementById(location.hash.slice(1))?.scrollIntoView();
