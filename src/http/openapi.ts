import { z } from "zod";
import type { Route } from "./api.js";

type Schema = z.core.JSONSchema.BaseSchema;

const errorSchema = z.object({ error: z.object({ code: z.string(), message: z.string() }) });

function toSchema(schema: z.ZodType, io: "input" | "output"): Schema {
  const { $schema: _dialect, ...rest } = z.toJSONSchema(schema, { io, unrepresentable: "any" });
  // Later releases may add fields to a reply.
  return io === "output" ? JSON.parse(JSON.stringify(rest, dropClosedObjects)) : rest;
}

const dropClosedObjects = (key: string, value: unknown) =>
  key === "additionalProperties" && value === false ? undefined : value;

const json = (schema: Schema) => ({ "application/json": { schema } });

function parameters(place: "path" | "query" | "header", fields: z.ZodType | undefined): object[] {
  const { properties = {}, required = [] } = fields ? toSchema(fields, "input") : {};
  return Object.entries(properties).map(([name, property]) => {
    const { description, ...schema } = property as Schema;
    return { name, in: place, required: required.includes(name), description, schema };
  });
}

function requestBody({ body, rawBody }: Route): object | undefined {
  if (body) return { required: true, content: json(toSchema(body, "input")) };
  return rawBody ? { description: rawBody, required: true, content: { "*/*": { schema: {} } } } : undefined;
}

function operation(route: Route): object {
  const { method, path, tag, summary, description, auth, reply, status = 200 } = route;
  const content = typeof reply === "string" ? { [reply]: {} } : reply && json(toSchema(reply, "output"));
  const credentials = route.tokenInQuery ? [{ bearer: [] }, { query: [] }] : [{ bearer: [] }];
  return {
    operationId:
      method.toLowerCase() + path.replace(/^\/v1/, "").replace(/\W+(\w?)/g, (_, first) => first.toUpperCase()),
    tags: [tag],
    summary,
    description,
    security: auth === "open" ? [] : auth === "caller" ? [...credentials, {}] : credentials,
    parameters: [
      ...parameters("path", route.params),
      ...parameters("query", route.query),
      ...parameters("header", route.headers),
    ],
    requestBody: requestBody(route),
    responses: { [status]: { description: "Done.", content }, default: { $ref: "#/components/responses/Error" } },
  };
}

export function describeApi(routes: readonly Route[], version: string): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes)
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operation(route) };
  return {
    openapi: "3.1.0",
    info: { title: "Tidewire", version, license: { name: "MIT", identifier: "MIT" } },
    paths,
    components: {
      securitySchemes: {
        bearer: { type: "http", scheme: "bearer", description: "The API key, or a user's token." },
        query: { type: "apiKey", in: "query", name: "token", description: "A user's token." },
      },
      responses: { Error: { description: "An error.", content: json(toSchema(errorSchema, "output")) } },
    },
  };
}
