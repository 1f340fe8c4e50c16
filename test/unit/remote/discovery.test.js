import { expect, test } from "vitest";
import { discover } from "../../../src/remote/discovery.ts";

const WELL_KNOWN = "a.test/.well-known/matrix/server";
const delegation = (name) => ({ [WELL_KNOWN]: { status: 200, json: { "m.server": name } } });
const redirect = (location) => ({ status: 302, headers: { location } });
const srv = (name, port, priority = 0) => ({ name, port, priority, weight: 0 });

/** Each as "host port, certificate's name, Host header". No real resolver is involved. */
async function find(name, { web = {}, dns = {} } = {}) {
  const resolvers = {
    async request({ authority }, { path }) {
      if (!web[authority + path]) throw new Error("No such page");
      return { headers: {}, ...web[authority + path] };
    },
    async srv(service) {
      if (Array.isArray(dns[service])) return dns[service];
      throw Object.assign(new Error("No record"), { code: dns[service] ?? "ENOTFOUND" });
    },
  };
  const found = await discover(name, resolvers, new AbortController().signal);
  return found.map(({ host, port, tlsName, authority }) => `${host} ${port}, ${tlsName}, ${authority}`);
}

const FED = { "_matrix-fed._tcp.a.test": [srv("fed.test", 1)], "_matrix-fed._tcp.b.test": [srv("fed.test", 2)] };
const OLD = { "_matrix._tcp.a.test": [srv("old.test", 3)], "_matrix._tcp.b.test": [srv("old.test", 4)] };

test.each([
  ["an IPv4 literal", "192.0.2.1", {}, "192.0.2.1 8448, 192.0.2.1, 192.0.2.1"],
  ["an IPv6 literal with a port", "[2001:db8::1]:9", {}, "2001:db8::1 9, 2001:db8::1, [2001:db8::1]:9"],
  [
    "a port, which rules out the rest",
    "a.test:9",
    { web: delegation("b.test"), dns: FED },
    "a.test 9, a.test, a.test:9",
  ],
  ["delegation to a literal", "a.test", { web: delegation("192.0.2.1") }, "192.0.2.1 8448, 192.0.2.1, 192.0.2.1"],
  ["delegation with a port", "a.test", { web: delegation("b.test:443"), dns: FED }, "b.test 443, b.test, b.test:443"],
  [
    "delegation, then SRV",
    "a.test",
    { web: delegation("b.test"), dns: { ...FED, ...OLD } },
    "fed.test 2, b.test, b.test",
  ],
  ["delegation, then the older SRV", "a.test", { web: delegation("b.test"), dns: OLD }, "old.test 4, b.test, b.test"],
  ["delegation alone", "a.test", { web: delegation("b.test") }, "b.test 8448, b.test, b.test"],
  ["SRV", "a.test", { dns: { ...FED, ...OLD } }, "fed.test 1, a.test, a.test"],
  ["the older SRV", "a.test", { dns: OLD }, "old.test 3, a.test, a.test"],
  ["a malformed delegation", "a.test", { web: delegation("https://b.test/") }, "a.test 8448, a.test, a.test"],
  ["a redirect loop", "a.test", { web: { [WELL_KNOWN]: redirect("server") } }, "a.test 8448, a.test, a.test"],
])("a server is found by %s", async (_, name, world, expected) => {
  expect(await find(name, world)).toEqual([expected]);
});

test("a redirect is followed over HTTPS only", async () => {
  const moved = { "c.test/moved": delegation("b.test:1")[WELL_KNOWN] };
  const via = (scheme) => find("a.test", { web: { ...moved, [WELL_KNOWN]: redirect(`${scheme}://c.test/moved`) } });
  expect(await via("https")).toEqual(["b.test 1, b.test, b.test:1"]);
  expect(await via("http")).toEqual(["a.test 8448, a.test, a.test"]);
});

test("SRV targets come by priority, a lone dot offers none, and a failing resolver is no answer", async () => {
  const records = (value) => find("a.test", { dns: { "_matrix-fed._tcp.a.test": value } });
  expect(await records([srv("z.test", 1, 20), srv("y.test", 1, 10)])).toEqual([
    "y.test 1, a.test, a.test",
    "z.test 1, a.test, a.test",
  ]);
  expect(await records([srv("", 0)])).toEqual([]);
  await expect(records("ESERVFAIL")).rejects.toMatchObject({ code: "ESERVFAIL" });
});
