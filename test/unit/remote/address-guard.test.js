import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parseConfig } from "../../../src/config/load.ts";
import { AddressGuard } from "../../../src/remote/address-guard.ts";
import { AddressRefused, Dialer } from "../../../src/remote/dialer.ts";
import { requestOnce } from "../../../src/remote/request.ts";
import { startRecorder } from "../../support/https-recorder.js";

// These only ask the guard. Nothing connects to any of them.
describe("the guard", () => {
  const guard = new AddressGuard([]);

  test.each([
    ...["0.0.0.0", "127.0.0.1", "127.9.9.9", "10.1.2.3", "172.16.0.1", "172.31.255.255", "192.168.1.1", "169.254.1.1"],
    ...["100.64.0.1", "192.0.2.1", "198.18.0.1", "224.0.0.1", "240.0.0.1", "255.255.255.255"],
    ...["::", "::1", "fe80::1", "fe80::1%eth0", "fd00::1", "fec0::1", "ff02::1", "2001:db8::1"],
    ...["::ffff:10.0.0.1", "::ffff:7f00:1", "::7f00:1", "64:ff9b::10.0.0.1", "2002:a00:1::1", "2001::1"],
    ...["", "localhost", "0x7f.1", "2130706433", "017.0.0.1"],
  ])("refuses %j", (address) => expect(guard.allows(address)).toBe(false));

  test.each(["11.0.0.1", "172.32.0.1", "100.128.0.1", "2a00::1", "::ffff:11.0.0.1", "64:ff9b::11.0.0.1"])(
    "allows %s",
    (address) => expect(guard.allows(address)).toBe(true),
  );

  test("opens the ranges that it is given, however an address is spelt, and no others", () => {
    const open = new AddressGuard(["10.1.0.0/16", "127.0.0.1", "fd00:1::/32", "::ffff:192.168.1.0/120"]);
    const allowed = ["10.1.2.3", "::ffff:10.1.2.3", "127.0.0.1", "fd00:1::9", "192.168.1.7"];
    const refused = ["10.2.0.1", "127.0.0.2", "::1", "fd00:2::9", "192.168.2.7"];
    expect([...allowed, ...refused].filter((address) => open.allows(address))).toEqual(allowed);
  });

  test.each(["10.0.0.0/33", "10.0.0/8", "lan", "10.0.0.0/", "::/129"])("is not configured with %s", (range) => {
    const source = `{server_name: a.test, signing_key_path: k, homeserver: {url: "http://127.0.0.1"}, outbound: {allow_networks: ["${range}"]}}`;
    expect(() => parseConfig(source, "lethe.yaml")).toThrow(/allow_networks.*must be an IP address or a range/s);
  });
});

describe("a connection", () => {
  let remote;
  beforeAll(async () => {
    remote = await startRecorder(["remote.test"]);
  });
  afterAll(() => remote.close());

  function get(settings, { addresses = ["127.0.0.1"], host = "remote.test", tlsName = "remote.test" } = {}) {
    const defaults = { allow_networks: ["127.0.0.1"], extra_ca_paths: [remote.certificate.certPath] };
    const dialer = new Dialer({ verify_certificates: true, ...defaults, ...settings }, async () => addresses);
    const to = { host, port: remote.port, tlsName, authority: "remote.test" };
    return requestOnce(dialer, to, { method: "GET", path: "/", signal: AbortSignal.timeout(30_000) });
  }

  test("is not made to a name that resolves to a private address, nor to the address itself", async () => {
    const before = remote.connections;
    await expect(get({ allow_networks: [] })).rejects.toBeInstanceOf(AddressRefused);
    await expect(get({ allow_networks: [] }, { host: "127.0.0.1" })).rejects.toBeInstanceOf(AddressRefused);
    expect(remote.connections).toBe(before);
  });

  test("goes to the address that was checked, under the name that is wanted", async () => {
    expect((await get({}, { host: "srv-target.test" })).status).toBe(200);
    expect(remote.requests.at(-1)).toMatchObject({ sni: "remote.test", headers: { host: "remote.test" } });
  });

  test("needs a trusted certificate for that name, unless that is turned off", async () => {
    await expect(get({ extra_ca_paths: [] })).rejects.toMatchObject({ code: "DEPTH_ZERO_SELF_SIGNED_CERT" });
    for (const tlsName of ["other.test", "127.0.0.1"]) {
      await expect(get({}, { tlsName })).rejects.toMatchObject({ code: "ERR_TLS_CERT_ALTNAME_INVALID" });
    }
    expect((await get({ extra_ca_paths: [], verify_certificates: false })).status).toBe(200);
  });
});
