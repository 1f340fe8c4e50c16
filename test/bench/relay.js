// `node relay.js PORT UPSTREAM`: the least that a Node.js proxy can do.
import { Agent, createServer, request } from "node:http";

const [port, upstream] = process.argv.slice(2);
const { hostname, port: upstreamPort } = new URL(upstream);
const agent = new Agent({ keepAlive: true });

createServer((incoming, response) => {
  const { method, url: path, headers } = incoming;
  const onward = request({ hostname, port: upstreamPort, method, path, headers, agent }, (answer) => {
    answer.pipe(response.writeHead(answer.statusCode, answer.headers));
  });
  incoming.pipe(onward.on("error", () => response.destroy()));
}).listen(Number(port), "127.0.0.1");
