// Zones that we sign, before ldns, BIND's tools and Unbound, and at the edge.
import { join } from "node:path";
import dnsPacket from "dns-packet";
import { beforeAll, describe, expect, test } from "vitest";
import { startInstrumented } from "../authority/publish/instrumented.ts";
import { DAY, hosts, optionLines, SMALL, startSigning } from "../authority/signing/signed-gateway.ts";
import { ask, serialAt } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { outputOf, run } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { startSheetbend } from "../support/sheetbend.ts";
import { startWorkerd } from "../support/workerd.ts";
import { startKnot } from "./peers/knot.ts";
import { dig, signWithKnot } from "./peers/tools.ts";
import { startUnbound } from "./peers/unbound.ts";

const ALGORITHMS = "rsasha1 rsasha1-nsec3-sha1 rsasha256 rsasha512 ecdsap256sha256 ecdsap384sha384 ed25519 ed448";
// With some salts, ldns before 1.9 never finishes on a zone with both NSEC3 and ZONEMD. Knot verifies that pair below.
const ZONES = ALGORITHMS.split(" ")
  .flatMap((algorithm) => {
    const keys = algorithm.startsWith("rsa") ? { algorithm, "ksk-size": 1024, "zsk-size": 1024 } : { algorithm };
    return [
      { name: `nsec.${algorithm}.test`, policy: keys, digest: "zonemd-sha384" },
      { name: `nsec3.${algorithm}.test`, policy: { ...keys, nsec3: "on" }, digest: "none" },
    ];
  })
  .concat(
    { name: "opt-out.test", policy: { nsec3: "on", "nsec3-opt-out": "on", "nsec3-iterations": 5 }, digest: "none" },
    {
      name: "one-key.test",
      policy: { "single-type-signing": "on", "reproducible-signing": "on" },
      digest: "zonemd-sha512",
    },
  );

const TEXT = `${SMALL}
MiXed MX 10 WWW
MiXed HTTPS 1 KeePs.Case.test.
MiXed TXT "Upper"
*.wild A 192.0.2.3
a.b.deep A 192.0.2.4
alias CNAME WWW
moved DNAME wild
insecure.below NS ns.insecure.below
ns.insecure.below A 127.0.0.1
secure NS ns
secure DS 1 13 2 ${"AB".repeat(32)}
gone.too A 192.0.2.5
x.cut A 192.0.2.6
lifted NS ns
x.lifted A 192.0.2.7
`;
const updateOf = (zone) => `zone ${zone}.
origin ${zone}.
add NeW.name 60 MX 10 WWW.${zone}.
add www 60 A 192.0.2.81
del gone.too
add cut 60 NS ns.${zone}.
del lifted NS
send
`;

/** Each with its rcode and whether it has an answer. Those marked rest on a proof that opt-out makes insecure. */
const QUESTIONS = [
  ["wWw A", "NOERROR", true],
  ["mixed MX", "NOERROR", true],
  ["MIXED HTTPS", "NOERROR", true],
  ["alias A", "NOERROR", true],
  ["wwW TXT", "NOERROR", false],
  ["b.deep A", "NOERROR", false],
  ["secure DS", "NOERROR", true],
  ["No.Such A", "NXDOMAIN", false, "covered"],
  ["x.Y.wild A", "NOERROR", true, "covered"],
  ["x.wild TXT", "NOERROR", false, "covered"],
  ["z.moved A", "NOERROR", true, "covered"],
  ["insecure.below DS", "NOERROR", false, "covered"],
];
const LATER_QUESTIONS = [
  ["new.name MX", "NOERROR", true],
  ["x.lifted A", "NOERROR", true],
  ["too A", "NXDOMAIN", false, "covered"],
  ["cut DS", "NOERROR", false, "covered"],
];

const ACL = "acl:\n  - id: local\n    address: 127.0.0.1\n    action: [transfer, update]\n";
const edge = await startWorkerd();
const server = await startSheetbend({
  env: edge.env,
  zones: Object.fromEntries(ZONES.map(({ name }) => [name, TEXT])),
  config: [
    `${edge.config}${ACL}policy:\n`,
    ...ZONES.map(({ name, policy }) => `  - id: ${name}\n${optionLines(policy)}`),
    "zone:\n",
    ...ZONES.map(({ name, digest }) => {
      const options = { acl: "local", "dnssec-signing": "on", "dnssec-policy": name, "zonemd-generate": digest };
      return `  - domain: ${name}\n${optionLines(options)}`;
    }),
  ].join(""),
});

async function trustAnchorOf(zone) {
  return (await server.ask(`${zone} DNSKEY`, { tcp: true })).answer.find((key) => key.includes(" DNSKEY 257 "));
}

async function verifyTransfer(source, zone, { digest = "none", policy = {} } = {}) {
  const text = await dig(source, zone, "AXFR", "+onesoa", "+nocmd", "+nostats");
  const file = join(scratchDirectory({ zone: text }), "zone");
  await outputOf(["timeout", "30", "ldns-verify-zone", ...(digest === "none" ? [] : ["-Z"]), file]);
  await outputOf(["dnssec-verify", ...(policy["single-type-signing"] ? ["-z"] : []), "-o", zone, file]);
}

describe.each(["as loaded", "after an update"])("%s", (stage) => {
  const questions = stage === "as loaded" ? QUESTIONS : [...QUESTIONS, ...LATER_QUESTIONS];
  const questionsIn = (zone) =>
    questions.map(([text, rcode, hasAnswer, covered]) => ({
      question: text.replace(" ", `.${zone} `),
      expected: { rcode, hasAnswer, secure: !(covered && zone === "opt-out.test") },
    }));

  beforeAll(async () => {
    if (stage === "as loaded") return;
    const input = `server 127.0.0.1 ${server.port}\n${ZONES.map(({ name }) => updateOf(name)).join("")}`;
    await outputOf(["knsupdate"], { input });
    for (const { name } of ZONES) expect((await server.ask(`www.${name} A`)).answer).toHaveLength(2);
  });

  test.each(ZONES)("ldns-verify-zone and dnssec-verify accept $name", (zone) =>
    verifyTransfer(server, zone.name, zone),
  );

  test.each(ZONES)("delv validates every kind of answer from $name", async ({ name }) => {
    const [flags, protocol, algorithm, key] = (await trustAnchorOf(name)).split(" ").slice(3);
    const anchors = `trust-anchors { ${name}. static-key ${flags} ${protocol} ${algorithm} "${key}"; };`;
    const delv = ["delv", "@127.0.0.1", "-p", `${server.port}`, "-a", join(scratchDirectory({ anchors }), "anchors")];
    // delv takes one question a run, so the others are left to Unbound.
    const kinds = questionsIn(name).filter(({ question }) => /^(wWw|wwW|No|x\.Y|z|insecure)\./.test(question));
    const runs = await Promise.all(
      kinds.map(({ question }) => run([...delv, `+root=${name}`, ...question.split(" ")])),
    );
    for (const [i, { question, expected }] of kinds.entries()) {
      const { stdout, stderr } = runs[i];
      const verdict = expected.secure ? /; (negative response, )?fully validated/ : /fully validated|unsigned answer/;
      expect(stdout, `${question}\n${stderr}`).toMatch(verdict);
      if (expected.secure) expect(stdout).not.toContain("unsigned");
    }
  });

  test("Unbound validates every kind of answer", async () => {
    const unbound = await startUnbound({
      stubs: Object.fromEntries(ZONES.map(({ name }) => [name, server])),
      trustAnchors: await Promise.all(ZONES.map(({ name }) => trustAnchorOf(name))),
      config: "server:\n  aggressive-nsec: no\n  qname-minimisation: no\n",
    });
    for (const { question, expected } of ZONES.flatMap(({ name }) => questionsIn(name))) {
      const options = { flags: dnsPacket.RECURSION_DESIRED, dnssec: true, tcp: true };
      const { rcode, answer, flags } = await unbound.ask(question, options);
      const outcome = { rcode, hasAnswer: answer.length > 0, secure: flags.includes("AD") };
      expect(outcome, `${question}\n${unbound.log.slice(-500)}`).toEqual(expected);
    }
    await unbound.stop();
  });

  test("the edge gives the same records", async () => {
    const sectionsAt = async (server, question) => {
      const { rcode, answer, authority, additional } = await ask(server, question, { dnssec: true, tcp: true });
      return { question, rcode, answer, authority, additional };
    };
    for (const { name } of ZONES) {
      await expect.poll(() => serialAt(edge.dohUrl, name)).toBe(await serialAt(server, name));
      const all = [
        ...questionsIn(name).map(({ question }) => question),
        `${name} DNSKEY`,
        `x.insecure.below.${name} A`,
      ];
      const allAt = (server) => Promise.all(all.map((question) => sectionsAt(server, question)));
      expect(await allAt(edge.dohUrl)).toEqual(await allAt(server));
    }
  });
});

test("a zone that threads have signed verifies", async () => {
  const policy = { "signing-threads": 2 };
  const signing = await startSigning({ text: TEXT + hosts(5100), policy, before: ACL, zone: { acl: "local" } });
  await verifyTransfer(signing.server, "example.org");
});

test.each(["off", "on"])("the root zone verifies (nsec3: %s)", async (nsec3) => {
  const settings = optionLines({ file: "root", acl: "local", "dnssec-signing": "on", "dnssec-policy": "p" });
  const config = `${ACL}policy:\n  - id: p\n    nsec3: ${nsec3}\nzone:\n  - domain: .\n${settings}`;
  const { server } = await startInProcess({ config, files: { root: `${TEXT}* TXT x\n` } });
  await verifyTransfer(server, ".");
});

test("a refresh reaches Knot by NOTIFY and IXFR, and the edge", async () => {
  const ownEdge = await startInstrumented();
  const knot = await startKnot({});
  const remote = (port) => `remote:\n  - id: peer\n    address: 127.0.0.1@${port}\n${ACL.replace("update", "notify")}`;
  const signing = await startSigning({
    before: `${ownEdge.config}    token-file: token\n${remote(knot.port)}`,
    files: { token: ownEdge.token },
    zone: { acl: "local", notify: "peer", "zonemd-generate": "zonemd-sha384" },
    // Due well within the time by which signatures are backdated, so that they are valid on Knot's clock.
    policy: { nsec3: "on", "rrsig-lifetime": DAY, "rrsig-refresh": DAY - 600, "rrsig-pre-refresh": 60 },
  });
  const serial = await signing.serial();
  const secondary = optionLines({ master: "peer", acl: "local", "dnssec-validation": "on", "zonemd-verify": "on" });
  await knot.reload({ config: `${remote(signing.server.port)}zone:\n  - domain: example.org\n${secondary}` });
  await knot.waitForZone("example.org", serial);
  await signing.pass(600);
  // One batch for the names, and one for the NSEC3 chain.
  await knot.waitForZone("example.org", serial + 2);
  expect(knot.log).toMatch(/IXFR, incoming.*finished/);
  const atEdge = () => signing.pass(1).then(() => serialAt(ownEdge.dohUrl, "example.org"));
  await expect.poll(atEdge).toBe(serial + 2);
  const { answer } = await signing.server.ask("www.example.org A", { dnssec: true });
  expect((await ownEdge.askAt("fresh", "www.example.org A", { dnssec: true })).answer).toEqual(answer);
  expect((await knot.ask("www.example.org A", { dnssec: true })).answer).toEqual(answer);
});

test("zones that Knot and ldns have signed pass dnssec-validation and zonemd-verify", async () => {
  const cwd = scratchDirectory({ zone: `$ORIGIN ldns.test.\n${TEXT}` });
  const key = (await outputOf(["ldns-keygen", "-k", "-a", "ED25519", "ldns.test"], { cwd })).trim();
  const zones = {
    "nsec.test": await signWithKnot("nsec.test", TEXT),
    "opt-out.test": await signWithKnot("opt-out.test", TEXT, { nsec3: "on", "nsec3-opt-out": "on" }),
    "ldns.test": await outputOf(["ldns-signzone", "-z", "simple:sha384", "-f", "-", "zone", key], { cwd }),
  };
  const entry = (name) =>
    `  - domain: ${name}\n    dnssec-validation: on\n    zonemd-verify: ${name === "ldns.test"}\n`;
  const { log, server } = await startInProcess({ zones, config: `zone:\n${Object.keys(zones).map(entry).join("")}` });
  expect(log.filter((line) => line.startsWith("error"))).toEqual([]);
  for (const name of Object.keys(zones)) expect(await serialAt(server, name)).toBeDefined();
});
