"""Carries a long block over the butterfly through the real codec, to both sinks at once."""

import random
from collections import defaultdict
from pathlib import Path

import batskit

PACKETS, PACKET_SIZE = 1600, 64

network = batskit.GraphNetwork(Path(__file__).with_name("butterfly.csv"))
schedule = network.schedule()
design = batskit.design(PACKETS, network, decoder="ml", effort=0.01)
draw = random.Random(1)
data = draw.randbytes(PACKETS * PACKET_SIZE)
encoder = batskit.Encoder(design.code, data, PACKET_SIZE)
decoders = {sink: batskit.Decoder(design.code) for sink in network.sinks}

batches = 0
while not all(decoder.done for decoder in decoders.values()):
    own, held = encoder.batch(batches), defaultdict(list)
    for link in sorted(schedule.links, key=lambda link: schedule.order.index(link.sender)):
        if link.sender == network.source:
            sent, own = own[: link.packets], own[link.packets :]
        else:
            sent = batskit.recode(held[link.sender], link.packets, seed=draw.getrandbits(64))
        held[link.receiver] += [packet for packet in sent if draw.random() >= link.loss]
    for sink, decoder in decoders.items():
        decoder.add_many(held[sink])
    batches += 1

if any(decoder.result() != data for decoder in decoders.values()):
    raise SystemExit("a sink got other data")
print(f"Both sinks decoded after {batches} batches of the {design.batches_needed} designed.")
print(f"That is {PACKETS / (batches * schedule.time):.2f} packets for each unit of time.")
