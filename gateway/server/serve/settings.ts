import type { AnswerSettings } from "../../../engine/answer/snapshot.ts";
import type { Config } from "../../../schema/config/config.ts";

export function answerSettings({ server }: Config): AnswerSettings {
  return {
    identity: server.identity,
    version: server.version,
    nsid: server.nsid,
    udpPayloadIpv4: server["udp-max-payload-ipv4"],
    udpPayloadIpv6: server["udp-max-payload-ipv6"],
    clientSubnet: server["edns-client-subnet"],
    rotation: server["answer-rotation"],
  };
}
