"""Encrypted links, from the handshake's bytes to whole lines."""

import base64
import itertools
import os
import random
import stat
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM, ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from hypothesis import given
from hypothesis import strategies as st
from noise.connection import NoiseConnection
from support import wire
from support.daemon import Daemon, answer_from, echo
from support.line import wait_for
from support.network import TAGGING_KEY, Link, Network, Receiving, address
from support.reference import FROZEN

import batskit
from batskit._base.core import native
from batskit._transport.link.played_loss import PlayedLoss
from batskit._transport.node.settings import set_links
from batskit._transport.secure import ciphers as library
from batskit._transport.secure.ciphers import AES, CHACHA, ciphers
from batskit._transport.secure.keys import read_key, session_for


def key_file(*secrets):
    return b"".join(b"batskit-key-1:" + base64.b64encode(one) + b"\n" for one in secrets)


SECRET, OTHER_SECRET = bytes(range(32)), bytes(range(1, 33))
KEY, OTHER_KEY = key_file(SECRET), key_file(OTHER_SECRET)
STRANGER = address(99)
CALLS, ANSWER, SALTED, IN_SESSION = {CHACHA: 0xD0, AES: 0xD1}, 0xD2, 0xD3, 0xE0
KEY_LIFE = 120


@pytest.fixture(params=[CHACHA, AES])
def cipher(request):
    if request.param not in ciphers():
        pytest.skip("this processor has no instructions for AES")
    return request.param


class End:
    """A session with no node behind it."""

    def __init__(self, key=KEY):
        self.session, self.index = session_for(key), 0

    def seal(self, *texts, now=0.0, is_call=False):
        outbox = native.Outbox()
        outbox.session, outbox.is_call = self.index, is_call
        for text in texts:
            outbox.add(text)
        self.session.seal(outbox, now)
        return outbox.datagrams()

    def open(self, *datagrams, now=0.0):
        """What is opened makes its session this end's."""
        inbox = native.Inbox()
        inbox.fill(list(datagrams), STRANGER)
        self.session.open(inbox, now)
        opened = inbox.contents()
        self.index = opened[-1][1] if opened else self.index
        return [text for text, _ in opened]

    def call(self, cipher):
        calls = self.seal(*[b"hello"] * 4, is_call=True)
        return next(one for one in calls if one[0] == CALLS[cipher])


def joined(cipher=CHACHA):
    near, far = End(), End()
    assert far.open(near.call(cipher)) == [b"hello"]
    assert near.open(*far.seal(b"welcome")) == [b"welcome"]
    return near, far


def taped(network):
    """Returns the lists that will get what crosses each link, either way."""
    for link in network.links.values():
        link.down.seen, link.back.seen = [], []
    return [way.seen for link in network.links.values() for way in (link.down, link.back)]


def kinds_in(*tapes):
    return {min(datagram[0], IN_SESSION) for tape in tapes for datagram in tape}


def rekey(host, key):
    """As a node does when it reads its configuration again."""
    host.key, host.session = key, session_for(key).following(host.session)
    set_links(host.node, PlayedLoss(0), host.session, **host.options)


# Against other implementations


def noise(cipher, index, *, calls):
    other = NoiseConnection.from_name(f"Noise_NNpsk0_25519_{cipher}_SHA256".encode())
    other.set_psks(SECRET)
    other.set_prologue(b"batskit 1" + index)
    (other.set_as_initiator if calls else other.set_as_responder)()
    other.start_handshake()
    return other


def converse(ours, our_index, other, other_index):
    """Both ways, through three keys."""
    states = other.noise_protocol
    for epoch in range(3):
        for state in states.cipher_state_encrypt, states.cipher_state_decrypt:
            if epoch:
                state.rekey()
            state.n = epoch << 32
        for count, size in enumerate([1, 100, 1400]):
            now, text = float(epoch * KEY_LIFE), random.Random(size).randbytes(size)
            first, number = bytes([IN_SESSION + epoch]), count.to_bytes(4)
            [sealed] = ours.seal(text, now=now)
            assert sealed[:8] == first + other_index + number
            assert other.decrypt(sealed[8:]) == text
            assert ours.open(first + our_index + number + other.encrypt(text), now=now) == [text]


def test_our_call_is_answered_by_another_implementation_of_noise(cipher):
    ours = End()
    call = ours.call(cipher)
    index, other = call[1:4], noise(cipher, call[1:4], calls=False)
    assert other.read_message(call[4:]) == b"hello"
    answer = bytes([ANSWER]) + index + other.write_message(b"far" + b"welcome")
    assert ours.open(answer) == [b"welcome"]
    converse(ours, index, other, b"far")


def test_we_answer_another_implementation_of_noise(cipher):
    ours, other = End(), noise(cipher, b"far", calls=True)
    assert ours.open(bytes([CALLS[cipher]]) + b"far" + other.write_message(b"hello")) == [b"hello"]
    [answer] = ours.seal(b"welcome")
    assert answer[:4] == bytes([ANSWER]) + b"far"
    payload = bytes(other.read_message(answer[4:]))
    assert payload[3:] == b"welcome"
    converse(ours, payload[:3], other, b"far")


def test_openssl_opens_a_salted_datagram():
    for count, sealed in enumerate(End().seal(b"text", b"text")):
        assert (sealed[0], sealed[13:17]) == (SALTED, count.to_bytes(4))
        key = HKDF(hashes.SHA256(), 32, b"batskit salted 1" + sealed[1:13], b"").derive(SECRET)
        nonce = bytes(4) + count.to_bytes(8, "little")
        assert ChaCha20Poly1305(key).decrypt(nonce, sealed[17:], None) == b"text"


def test_the_known_answers_are_openssls(cipher):
    theirs, order = (AESGCM, "big") if cipher == AES else (ChaCha20Poly1305, "little")
    sealed = theirs(SECRET).encrypt(bytes(4) + (1).to_bytes(8, order), b"known", b"ad")
    assert sealed.hex() == library._KNOWN_ANSWERS[cipher]


def test_a_library_that_gives_another_cipher_is_refused_at_load(monkeypatch):
    # The first variant of this cipher, which takes the same arguments and a shorter nonce.
    monkeypatch.setitem(library._FUNCTIONS, CHACHA, "crypto_aead_chacha20poly1305")
    ciphers.cache_clear()
    with pytest.raises(batskit.JobError, match="ChaChaPoly fails its test in PyNaCl"):
        session_for(KEY)


def test_the_frozen_envelopes(cipher, monkeypatch):
    """The sample's answers have the ephemeral key of 32 bytes 7, and the index 9."""
    lines = (FROZEN / "encrypted-1.hex").read_text().split()
    frozen = [bytes.fromhex(line) for line in lines]
    call, answer, first, later, back = frozen[5:10] if cipher == AES else frozen[:5]
    end = End(read_key(FROZEN / "key-1.txt"))
    assert end.open(frozen[10]) == [b"salted"]
    monkeypatch.setattr("os.urandom", lambda size: b"\7" * size)
    monkeypatch.setattr("secrets.randbits", lambda _: 9)
    assert end.open(call) == [b"hello"]
    assert end.seal(b"welcome") == [answer]
    assert end.open(first, later) == [b"first", b"later"]
    assert end.seal(b"back") == [back]


# Envelopes


def test_a_changed_bit_or_a_cut_anywhere_is_refused(cipher):
    def check(end, datagram, text):
        for place in range(len(datagram)):
            for bit in range(8):
                changed = bytearray(datagram)
                changed[place] ^= 1 << bit
                assert end.open(bytes(changed), datagram[:place]) == []
        assert end.open(datagram) == [text]

    near, far = End(), End()
    for salted in near.seal(b"text", b"text"):  # whose salt is new, and then known
        check(far, salted, b"text")
    check(far, near.call(cipher), b"hello")
    check(near, *far.seal(b"welcome"), b"welcome")
    [sealed] = near.seal(b"text")
    assert near.open(sealed) == []  # reflected
    check(far, sealed, b"text")


@given(st.integers(0xC0, 0xFF), st.binary(max_size=100))
def test_any_other_bytes_are_refused(first, rest):
    assert End().open(bytes([first]) + rest, rest) == []


def test_keys_are_renewed_by_time_and_the_one_before_is_kept_for_stragglers():
    near, far = joined()
    stragglers = []
    for epoch in range(40):  # which is more than the first byte can count
        now = float(epoch * KEY_LIFE)
        sealed, straggler = near.seal(b"a", now=now) + near.seal(b"b", now=now + KEY_LIFE - 1)
        assert sealed[0] == straggler[0] == IN_SESSION + epoch % 32
        assert far.open(sealed, now=now) == [b"a"]
        assert far.open(*stragglers, now=now) == [b"b"][:epoch]
        stragglers.append(straggler)


def test_no_nonce_can_repeat_after_a_restart(monkeypatch):
    """Counts do begin anew. But each key comes of fresh randomness, at either end, so even a
    recorded call leads to another one. With the generator stuck, all would repeat."""
    call = End().call(CHACHA)

    def first_datagrams_of_a_run():
        answerer = End()
        answerer.open(call)
        answerer.seal(b"welcome")
        ends = End(), joined()[0], answerer
        return [end.seal(bytes(32))[0][-52:] for end in ends]  # count, key stream and tag

    runs = [one for _ in range(20) for one in first_datagrams_of_a_run()]
    assert {one[:4] for one in runs} == {bytes(4)}
    assert len({one[4:36] for one in runs}) == len(runs)

    monkeypatch.setattr("os.urandom", lambda size: b"\7" * size)
    assert first_datagrams_of_a_run() == first_datagrams_of_a_run()


def test_a_salt_is_renewed_by_time_and_any_datagram_serves_a_late_joiner():
    near = End()
    sealed = [near.seal(b"text", now=now)[0] for now in (0.0, KEY_LIFE - 1.0, KEY_LIFE + 0.0)]
    assert sealed[0][1:13] == sealed[1][1:13] != sealed[2][1:13]
    assert [End().open(one) for one in sealed] == [[b"text"]] * 3


def test_replayed_calls_fill_no_memory_and_evict_no_neighbour():
    near, far = joined()
    far.open(*near.seal(b"so the session is confirmed"))
    call, indices = End().call(CHACHA), []
    for _ in range(1100):
        far.open(call, now=1.0)
        far.seal(b"welcome", now=1.0)
        indices.append(far.index)
    assert sum(map(far.session._vault.has_session, set(indices))) == 1023
    assert far.open(*near.seal(b"text"), now=1.0) == [b"text"]
    for _ in range(3):  # and those that the node does not answer
        assert len(far.open(*[call] * 300)) == 256
    assert len(far.session._answers) == 256


def test_callers_that_are_gone_leave_room_for_several_new_ones():
    far = End()

    def answered(now):
        near = End()
        far.open(near.call(CHACHA), now=now)
        near.open(*far.seal(b"welcome", now=now))
        return near

    for _ in range(1024):
        far.open(*answered(0.0).seal(b"text"))
    newcomers = [answered(1.0) for _ in range(5)]
    assert [far.open(*near.seal(b"text"), now=1.0) for near in newcomers] == [[b"text"]] * 5


# Lines, on the simulated network


@pytest.mark.parametrize("mtu", [200, 1500])
def test_a_lossy_line_carries_a_file_in_sessions_alone(mtu):
    network = Network([Link(0.2, mtu=mtu), Link(0.2, mtu=mtu)], key=KEY)
    tapes = taped(network)
    network.transfer(100_000, mtu=mtu).finish()
    assert kinds_in(*tapes) - {*CALLS.values()} == {ANSWER, IN_SESSION}
    assert max(map(len, itertools.chain(*tapes))) <= mtu - 28


def test_a_group_is_served_under_salted_keys():
    network = Network({(0, 1): Link(0.1), (0, 2): Link(0.1)}, key=KEY, group=True)
    tapes = taped(network)
    network.transfer(100_000, receivers=2).finish()
    assert kinds_in(*tapes) == {SALTED}


@pytest.mark.parametrize("link", [0, 1])
@pytest.mark.parametrize("what", ["file", "tunnel"])
def test_recorded_frames_deliver_nothing_after_a_restart(what, link):
    network = Network([Link(), Link()], key=KEY)
    tape = taped(network)[2 * link]
    if what == "file":
        network.transfer(100_000).finish()
    else:
        tunnel = network.tunnel(delay=500)
        tunnel.steady(100, 200, 1)
        assert tunnel.outcome()[0] == 0
        tunnel.at_server.clear()
    network[0].stop()
    tape = list(tape)
    for restarted in (2,), (1, 2):
        for host in restarted:
            network[host].restart()
        for sender in STRANGER, network[link].address:
            for datagram in tape:  # one at a time, so that each call has been answered
                network[link + 1].receive(sender, [datagram])
                network.run(0.001)
        network.run(1)
        assert not (network[2].program.copy.getvalue() if what == "file" else tunnel.at_server)
    calls = [one for one in tape if one[0] in CALLS.values()]
    assert [len(one) for one in network.strays[STRANGER]] == [len(one) + 3 for one in calls] * 2


@pytest.mark.parametrize("theirs", [None, TAGGING_KEY, OTHER_KEY], ids=["none", "old", "other"])
def test_a_stranger_gets_no_answer_and_delivers_nothing(theirs):
    network = Network([Link()], key=KEY)
    network[0].key = theirs
    down, back = taped(network)
    network.transfer(50_000)
    network.run(5)
    network[1].receive(network[0].address, End(theirs).seal(wire.PING))
    network.run(1)
    assert len(down) > 10
    assert (back, network[1].program.copy.getvalue()) == ([], b"")


@pytest.mark.parametrize("theirs", [None, TAGGING_KEY, OTHER_KEY], ids=["none", "old", "other"])
@pytest.mark.parametrize("what", ["file", "tunnel"])
def test_silence_selects_nothing_weaker(what, theirs):
    network = Network([Link(), Link()], key=KEY)
    network[2].key = theirs
    tapes = taped(network)
    if what == "file":
        network.transfer(50_000)
        network.run(30)
    else:
        network.tunnel().steady(10, 200, 30)
    assert kinds_in(tapes[0]) - {*CALLS.values()} == {IN_SESSION}
    assert tapes[2]
    assert kinds_in(tapes[2]) <= {*CALLS.values()}
    assert tapes[3] == []


def test_a_tunnel_crosses_a_one_way_link_if_its_entry_allows_it():
    network = Network([Link(back_loss=1.0)], key=KEY)
    down, _ = taped(network)
    tunnel = network.tunnel(is_one_way=True)
    tunnel.steady(50, 200, 2)
    tunnel.forget()
    tunnel.steady(50, 200, 1)
    assert tunnel.outcome()[0] == 0
    assert kinds_in(down) - {*CALLS.values()} == {SALTED}


def test_a_two_way_links_frames_are_refused_under_a_salted_key():
    network = Network([Link()], key=KEY)
    _, back = taped(network)
    network[1].start(Receiving)
    hello = wire.sealed(b"\xbaTH\1" + bytes(6) + b"a new caller")
    for is_call in False, True:
        network[1].receive(network[0].address, End().seal(hello, is_call=is_call))
        network.run(0.1)
        assert len(back) == is_call


def test_an_open_link_whose_nodes_get_a_key_goes_over_to_a_session():
    network = Network([Link(bits=4e6)])
    sending = network.transfer(500_000)
    network.run(0.3)
    tapes = taped(network)
    for host in network.hosts:
        rekey(host, KEY)
    sending.finish()
    assert IN_SESSION in kinds_in(*tapes)
    assert SALTED not in kinds_in(*tapes)


def test_a_restarted_relay_is_called_again():
    network = Network([Link(0.1, bits=4e6), Link(0.1, bits=4e6)], key=KEY)
    tapes = taped(network)
    sending = network.transfer(10**6)
    network.run(1)
    network[1].restart()
    assert sending.share() > 0.6
    assert SALTED not in kinds_in(*tapes)


def test_a_link_outlives_its_keys():
    network = Network([Link(), Link()], key=KEY)
    tapes = taped(network)
    tunnel = network.tunnel(delay=500)
    tunnel.steady(2, 100, 2 * KEY_LIFE + 5)
    assert tunnel.outcome()[0] == 0
    for tape in tapes:
        assert {one[0] - IN_SESSION for one in tape if one[0] >= IN_SESSION} == {0, 1, 2}


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_keys_are_changed_without_a_stop(order):
    network = Network([Link(), Link()], key=KEY)
    tunnel = network.tunnel(delay=500)
    tunnel.steady(50, 200, 1)
    for key in KEY + OTHER_KEY, OTHER_KEY + KEY, OTHER_KEY:
        for host in order:
            rekey(network[host], key)
            tunnel.steady(50, 200, 1)
    assert tunnel.outcome()[0] == 0
    tunnel.at_server.clear()
    network[0].key = KEY
    network[0].restart()
    tunnel.steady(50, 200, 1)
    assert tunnel.at_server == []


def test_a_node_accepts_all_its_keys_and_calls_with_the_first():
    both = KEY + OTHER_KEY
    for is_call in False, True:
        for key in KEY, OTHER_KEY:
            assert End(both).open(*End(key).seal(b"text", is_call=is_call)) == [b"text"]
            opened = End(key).open(*End(both).seal(b"text", is_call=is_call))
            assert opened == [b"text"] * (key == KEY)


# Real sockets


@pytest.mark.parametrize("key", [KEY, TAGGING_KEY], ids=["encrypted", "tagged"])
@pytest.mark.parametrize("batches", [None, 20])
def test_a_capture_shows_no_byte_of_the_data_or_its_name(line, batches, key):
    """The key that only authenticates shows that the search would find them. A block that is one
    byte all over is coded into runs of one byte, and a name's packet is a multiple of it."""
    name, data, captured = "q" * 40, b"s" * 100_000, []
    Path(name).write_bytes(data)
    receiving = line.receiver(key=key)
    line.relay(key=key)
    line.forwarder(lambda one: captured.append(one) or True, returning=captured.append)
    options = {"batches": batches, "rate": "20M"} if batches else {}
    batskit.send(name, line.address, key=key, timeout=20, **options)
    receiving.result()
    assert Path("copy").read_bytes() == data

    capture = b"".join(captured)
    assert len(capture) > len(data)
    runs = {byte for byte in range(1, 256) if bytes([byte]) * 12 in capture}
    assert bool(runs) == (b"\xbaTS\1" in capture or b"\xbaTH\1" in capture) == (key != KEY)
    if key == KEY:
        # All behind the envelope's head is as even as noise: 255 degrees of freedom, at 1e-9.
        body = b"".join(one[17:] for one in captured)
        mean = len(body) / 256
        assert sum((body.count(byte) - mean) ** 2 / mean for byte in range(256)) < 415


def test_nodes_carry_a_tunnel_and_a_file_while_their_keys_change(line):
    far = {"listen": line.port(), "folder": [{"path": "inbox"}]}
    near = {"to": line.address, "listen": line.port()}
    relay = line.address
    near["entry"], entry = [{"listen": line.port()}], line.address
    far["exit"] = [{"to": echo(line, b"!")}]
    Path("file").write_bytes(b"content")
    with batskit.Node(far | {"key": KEY}) as one, batskit.Node(near | {"key": KEY}) as other:
        for key in KEY, KEY + OTHER_KEY, OTHER_KEY + KEY, OTHER_KEY:
            for node, config in (one, far), (other, near):
                node.reload(config | {"key": key})
                assert answer_from(entry) == b"!?"
        batskit.send("file", relay, key=OTHER_KEY, timeout=20)
    assert Path("inbox/file").read_bytes() == b"content"


@pytest.mark.parametrize(
    ("near", "far", "cause"),
    [
        (KEY, OTHER_KEY, "most likely has another key"),
        (KEY, TAGGING_KEY, "a key from keygen, and this node has a key that only authenticates"),
        (TAGGING_KEY, KEY, "a key that only authenticates, and this node has a key from keygen"),
        (KEY, None, "a key from keygen, and this node has no key"),
        (None, KEY, "no key, and this node has a key from keygen"),
    ],
    ids=["other", "far-old", "near-old", "far-none", "near-none"],
)
def test_both_ends_name_a_wrong_key(line, near, far, cause, monkeypatch):
    said = []
    monkeypatch.setattr("batskit._transport.node.loop.remark", said.append)
    to = echo(line)
    line.threads.submit(batskit.tunnel, line.port(), to, exit=True, key=far, stop=line.stop)
    with pytest.raises(batskit.JobError, match="wrong key, or one of another kind"):
        line.send(b"data", key=near, timeout=0.3)
    wait_for(lambda: any("refused" in one for one in said))
    [complaint] = [one for one in said if "refused" in one]
    assert complaint.endswith(cause)


@pytest.mark.slow
def test_the_logs_of_two_nodes_name_a_wrong_key(line):
    for name in "near.key", "far.key":
        batskit.keygen(name)
    text = f'listen = "127.0.0.1:0"\nkey-file = "far.key"\n[[exit]]\nto = "{echo(line)}"'
    far = Daemon(line, "far", text)
    to = far.wait_for(r"Listening on (\S+)")[1]
    text = f'to = "{to}"\nkey-file = "near.key"\n[[entry]]\nlisten = "127.0.0.1:0"'
    near = Daemon(line, "near", text)
    near.wait_for("gets no answer; if its node is up, a wrong key")
    far.wait_for("refused: their sender most likely has another key")


def test_what_is_left_of_a_session_does_not_cast_doubt_on_the_key():
    near, _ = joined()
    restarted = End()
    assert restarted.open(End().call(CHACHA), *near.seal(b"text")) == [b"hello"]
    assert restarted.session.suspicion == ""
    restarted.open(*near.seal(b"text"), End(OTHER_KEY).call(CHACHA))
    assert "another key" in restarted.session.suspicion


# Key files


def test_keygen_writes_a_private_file_and_never_replaces_one(command):
    umask = os.umask(0)
    try:
        command("keygen -o site.key")
    finally:
        os.umask(umask)
    key = Path("site.key").read_bytes()
    assert stat.S_IMODE(os.stat("site.key").st_mode) == 0o600
    assert key == key_file(base64.b64decode(key[14:]))
    assert len(key) == len(KEY)
    assert command("keygen -o -").out.encode() != key
    os.symlink("nowhere", "link.key")
    for name in "site.key", "link.key":
        assert "never replaced" in command(f"keygen -o {name}", status=2).err
    assert Path("site.key").read_bytes() == key
    assert sorted(os.listdir()) == ["link.key", "site.key"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_key_file_survives_an_editor(encoding, ending):
    text = f"# für alle\n\n  {KEY.decode().strip()}  # new\n{OTHER_KEY.decode().strip()}"
    Path("key").write_bytes(text.replace("\n", ending).encode(encoding))
    assert session_for(read_key("key"))._keys == [SECRET, OTHER_SECRET]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (KEY[:-5], "line 1 of the key file is not a key"),
        (KEY.upper(), "line 1 of the key file is not a key"),
        (b'"' + KEY.strip() + b'"', "line 1 of the key file is not a key"),
        (KEY + b"12345\n", "line 2 of the key file is not a key"),
        (KEY.replace(b"-1:", b"-2:"), "line 1 is from a newer batskit"),
        (b"# " + KEY, "1 to 16 keys, not 0"),
        (KEY * 17, "1 to 16 keys, not 17"),
    ],
    ids=["cut", "capitals", "quoted", "more", "newer", "none", "many"],
)
def test_a_damaged_key_does_not_pass_for_one_that_only_authenticates(content, cause):
    with pytest.raises(batskit.InputError, match=cause) as caught:
        session_for(content)
    assert KEY[14:30].decode() not in str(caught.value)


def test_an_old_key_file_works_with_a_note_that_it_does_not_encrypt(line, command):
    Path("old.key").write_bytes(b"a secret of release 1.2\n")
    Path("new.key").write_bytes(KEY)
    Path("file").write_bytes(b"content")
    for name, key in ("old.key", b"a secret of release 1.2"), ("new.key", KEY):
        receiving = line.receiver(key=key)
        said = command(f"send file --to {line.address} --key-file {name} --timeout 20").err
        receiving.result()
        assert Path("copy").read_bytes() == b"content"
        os.remove("copy")
        assert ("does not encrypt; `batskit keygen`" in said) == (name == "old.key")
