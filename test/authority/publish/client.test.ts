import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { EdgeClient } from "../../../gateway/client/edge/client.ts";

test.each([
  [429, "error code: 1027", "daily request limit", true],
  [503, "error code: 1102", "CPU time", true],
  [404, "", "edge.url is the address", false],
])("a %i that is not the Worker's own is explained", async (status, body, fix, mayPass) => {
  const server = createServer((_, response) => response.writeHead(status, { connection: "close" }).end(body));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const client = new EdgeClient({ url: `http://127.0.0.1:${server.address().port}`, token: "t" });
  await expect(client.head()).rejects.toMatchObject({ fix: expect.stringContaining(fix), mayPass });
});
