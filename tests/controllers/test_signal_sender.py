"""A node keeps its signals until they are stored, within a bound."""

from support import wait_for

from droopline.controllers import signal_sender
from droopline.controllers.tape import Tape
from droopline.plant.stepping.signal_decoding import held_values, parse_block
from droopline.protocol.signal_blocks import FOREVER


class DeafBroker:
    lost = False

    def __init__(self):
        self.blocks = []

    def send(self, _, **fields):
        self.blocks.append(parse_block(fields))


def test_blocks_are_sent_again_and_those_beyond_the_bound_are_marked_lost(monkeypatch):
    monkeypatch.setattr(signal_sender, "_MOST_BYTES", 1)
    monkeypatch.setattr(signal_sender, "_RESEND_S", 0.01)
    tape, broker, served = Tape(), DeafBroker(), 10
    tape.record(10, {"gain": 2})
    sender = signal_sender.SignalSender(tape, broker, 0, lambda: served)

    def sent(until):
        return [block for block in list(broker.blocks) if block.until == until]

    wait_for(lambda: sent(10), "the first block")
    served = 20
    wait_for(lambda: len(sent(20)) > 1, "a repeat")
    served = 30
    assert wait_for(lambda: sent(30), "the overflow")[0].lost
    sender.hear({"type": "stored", "stream": 0, "until": 30})
    broker.lost = True
    sender.close()
    assert held_values(sent(FOREVER)[0], range(30, 32))[0].tolist() == [2, 2]
