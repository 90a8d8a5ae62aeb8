"""A DoQ server that is not ours, and allows 4 streams at first. It sends each request back as a reply, and prints who asked, in how many bytes.

Usage: PORT CERT_FILE KEY_FILE
"""
import asyncio, sys
from aioquic.asyncio import QuicConnectionProtocol, serve
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.events import StreamDataReceived


class Echo(QuicConnectionProtocol):
    def __init__(self, quic, **named):
        super().__init__(quic, **named)
        quic._local_max_streams_bidi.value = quic._local_max_streams_bidi.sent = 4

    def quic_event_received(self, event):
        if isinstance(event, StreamDataReceived) and event.data:
            reply = bytearray(event.data)
            reply[4] |= 0x80
            print("asked by", self._quic._network_paths[0].addr[0], "in", len(reply) - 2, flush=True)
            self._quic.send_stream_data(event.stream_id, bytes(reply), True)


async def main():
    settings = QuicConfiguration(is_client=False, alpn_protocols=["doq"])
    settings.load_cert_chain(*sys.argv[2:])
    await serve("127.0.0.1", int(sys.argv[1]), configuration=settings, create_protocol=Echo)
    print("ready", flush=True)
    await asyncio.sleep(120)


asyncio.run(main())
