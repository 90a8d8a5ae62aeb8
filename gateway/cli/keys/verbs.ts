/** Each verb of `sheetbend keys`: its arguments, what it does, and the arguments of an example. */
export const VERBS = {
  list: ["[iso|human]", "show the keys and their timers", "iso"],
  generate: ["[ATTRIBUTE...]", "make a key", "ksk=yes algorithm=ed25519"],
  set: ["KEY ATTRIBUTE...", "change a key's timers or role", "4711 retire=+1d remove=+3d"],
  delete: ["KEY", "delete a key", "4711"],
  "del-all-old": ["", "delete the keys that have left the zone", ""],
  ds: ["[KEY]", "print the DS records for the parent", ""],
  dnskey: ["[KEY]", "print the DNSKEY records of the KSKs", ""],
  "import-pem": ["FILE [ATTRIBUTE...]", "import a private key", "ksk.pem ksk=yes algorithm=13"],
  "import-pkcs11": ["ID [ATTRIBUTE...]", "use a key that is on the token", "0a1b ksk=yes algorithm=13"],
  "import-bind": ["FILE", "import BIND's pair of key files", "Kexample.org.+013+04711.key"],
  "import-pub": ["FILE", "publish another signer's key", "Kexample.org.+013+04711.key"],
  share: ["KEY FROM-ZONE", "use a key of another zone too", "4711 example.net"],
  "nsec3-salt": ["[SALT]", "show or set the NSEC3 salt", "0123456789abcdef"],
  "local-serial": ["[SERIAL]", "show or set the serial that a signing secondary starts after", "2024010100"],
  "master-serial": ["[SERIAL]", "show or set the primary's serial that a signing secondary has", ""],
  pregenerate: ["[FROM] TO", "make the ZSKs of coming rollovers", "+6mo"],
  "generate-ksr": ["[FROM] TO", "print a request for the offline KSK", "+0 +6mo > request.txt"],
  "sign-ksr": ["FILE", "sign a request, where the KSK is", "request.txt > response.txt"],
  "validate-skr": ["FILE", "check the signatures of a response", "response.txt"],
  "import-skr": ["FILE", "check and store a response", "response.txt"],
  "show-offline": ["[FROM] [TO]", "print the stored responses", "+0 +1mo"],
  "del-offline": ["FROM TO", "delete stored responses", "-1y -1mo"],
} as const;

export type Verb = keyof typeof VERBS;
