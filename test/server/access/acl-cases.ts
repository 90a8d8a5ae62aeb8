// Rules and requests that Knot must judge as we do. Each case is a zone of its own, with its rules in order.

import { Opcode, Type } from "../../../engine/protocol.ts";
import {
  keyConfig,
  keyNamed,
  notifyFor,
  recordsIn,
  requestFor,
  send,
  zoneText,
} from "../../authority/secondary/peers.ts";

const REFUSED = "refused";
const ALLOWED = "allowed";

/** A request is "ACTION [from ADDRESS] [key NAME] [adding RECORD; RECORD]". */
export const CASES = [
  {
    why: "nothing is allowed by default",
    rules: [],
    asks: { transfer: REFUSED, notify: REFUSED, update: REFUSED, "query key one": REFUSED },
  },
  {
    why: "addresses, subnets and ranges",
    rules: ["address: [127.0.0.2, 127.0.1.0/24, 127.0.2.5-127.0.2.7], action: [transfer, notify]"],
    asks: {
      "transfer from 127.0.0.2": ALLOWED,
      "transfer from 127.0.0.3": REFUSED,
      "notify from 127.0.1.200": ALLOWED,
      "transfer from 127.0.2.7": ALLOWED,
      "transfer from 127.0.2.8": REFUSED,
      "update from 127.0.0.2": REFUSED,
      "transfer from 127.0.0.2 key one": REFUSED,
    },
  },
  {
    why: "an address and a key are both needed",
    rules: ["address: 127.0.0.2, key: one, action: transfer"],
    asks: {
      "transfer from 127.0.0.2 key one": ALLOWED,
      "transfer from 127.0.0.2": REFUSED,
      "transfer key one": REFUSED,
      "transfer from 127.0.0.2 key two": REFUSED,
      "query from 127.0.0.2 key one": ALLOWED,
      "query key one": REFUSED,
    },
  },
  {
    why: "the first matching rule decides",
    rules: [
      "address: 127.0.0.2, action: transfer, deny: on",
      "action: [transfer, notify]",
      "address: 127.0.0.3, deny: on",
    ],
    asks: { "transfer from 127.0.0.2": REFUSED, "notify from 127.0.0.2": ALLOWED, "transfer from 127.0.0.3": ALLOWED },
  },
  {
    why: "a denial with no action and no key covers everything",
    rules: ["address: 127.0.0.2, deny: on", "key: one, action: [transfer, update]"],
    asks: {
      "transfer key one": ALLOWED,
      "transfer from 127.0.0.2 key one": REFUSED,
      "update from 127.0.0.2 key one": REFUSED,
      "query from 127.0.0.2 key one": REFUSED,
    },
  },
  {
    why: "a rule with no action allows only queries",
    rules: ["key: one", "key: two, action: query", "key: [one, two], action: transfer"],
    asks: {
      "query key one": ALLOWED,
      "transfer key one": REFUSED,
      "query key two": ALLOWED,
      "transfer key two": ALLOWED,
    },
  },
  {
    why: "a remote stands for its addresses and key",
    rules: ["remote: [plain, keyed], action: transfer"],
    asks: {
      "transfer from 127.0.0.4": ALLOWED,
      "transfer from 127.0.0.5": REFUSED,
      "transfer from 127.0.0.5 key one": ALLOWED,
      "transfer from 127.0.0.4 key one": REFUSED,
    },
  },
  {
    why: "automatic-acl lets those who are notified transfer",
    rules: ["deny: on"],
    zone: "notify: [keyed, manual]",
    asks: {
      "transfer from 127.0.0.5 key one": ALLOWED,
      "query from 127.0.0.5 key one": ALLOWED,
      "transfer from 127.0.0.5": REFUSED,
      "notify from 127.0.0.5 key one": REFUSED,
      "transfer from 127.0.0.6": REFUSED,
    },
  },
  {
    why: "automatic-acl lets masters notify",
    rules: [],
    zone: "master: plain",
    asks: { "notify from 127.0.0.4": ALLOWED, "transfer from 127.0.0.4": REFUSED, notify: REFUSED },
  },
  {
    why: "update-type holds for every record, and a later rule may still allow",
    rules: ["action: update, update-type: TXT", "address: 127.0.0.2, action: update"],
    asks: {
      "update adding a TXT x": ALLOWED,
      "update adding a TXT y; a A 192.0.2.1": REFUSED,
      "update from 127.0.0.2 adding a A 192.0.2.1": ALLOWED,
    },
  },
  {
    why: "update-owner: name, with relative names",
    rules: ["action: update, update-owner: name, update-owner-name: [a, b.c]"],
    asks: { "update adding a TXT x": ALLOWED, "update adding X.B.C TXT x": ALLOWED, "update adding c TXT x": REFUSED },
  },
  {
    why: "update-owner: zone, below it only",
    rules: ["action: update, update-owner: zone, update-owner-match: sub"],
    asks: { "update adding a TXT x": ALLOWED, "update adding @ TXT x": REFUSED },
  },
  {
    why: "update-owner: key, equal only",
    domain: "keyed.test",
    rules: ["key: host.keyed.test, action: update, update-owner: key, update-owner-match: equal"],
    asks: {
      "update key host.keyed.test adding host TXT x": ALLOWED,
      "update key host.keyed.test adding a.host TXT x": REFUSED,
    },
  },
].map((entry, index) => ({ domain: `case${index}.test`, zone: "", ...entry }));

/** The remotes are never there: `port` is a closed one. */
export function setupOfCases(port) {
  const ruleId = (domain, index) => `${domain}-${index}`;
  const rules = CASES.flatMap(({ domain, rules }) =>
    rules.map((rule, index) => `  - id: ${ruleId(domain, index)}\n    ${rule.replace(/, (?=[\w-]+:)/g, "\n    ")}\n`),
  );
  const zones = CASES.map(({ domain, rules, zone }) => {
    const acl = rules.map((_, index) => `    acl: ${ruleId(domain, index)}\n`).join("");
    return `  - domain: ${domain}\n${acl}    ${zone}\n`;
  });
  const config = `server:
    automatic-acl: on
${["one", "two", "host.keyed.test"].map((name) => keyConfig(name)).join("")}
remote:
  - id: plain
    address: 127.0.0.4@${port}
  - id: keyed
    address: 127.0.0.5@${port}
    key: one
  - id: manual
    address: 127.0.0.6@${port}
    automatic-acl: off
acl:
${rules.join("")}
zone:
${zones.join("")}`;
  return { config, zones: Object.fromEntries(CASES.map(({ domain }) => [domain, zoneText(1)])) };
}

export async function verdictsOf(server, { domain, asks }) {
  const verdicts = {};
  for (const text of Object.keys(asks)) {
    const [, action, from, keyName, adding = "z TXT z"] =
      /^(\w+)(?: from (\S+))?(?: key (\S+))?(?: adding (.*))?$/.exec(text);
    const authorities = recordsIn(`$TTL 300\n${adding.replaceAll("; ", "\n")}`, domain);
    const request = {
      query: requestFor(Type.SOA, domain),
      transfer: requestFor(Type.AXFR, domain),
      notify: notifyFor(domain),
      update: requestFor(Type.SOA, domain, { opcode: Opcode.UPDATE, authorities }),
    }[action];
    const { verdict } = await send(server, request, { from, key: keyName && keyNamed(keyName) });
    const known = keyName
      ? { "NOERROR signed": ALLOWED, "NOTAUTH BADKEY": REFUSED }
      : { NOERROR: ALLOWED, NOTAUTH: REFUSED };
    verdicts[text] = known[verdict] ?? verdict;
  }
  return verdicts;
}
