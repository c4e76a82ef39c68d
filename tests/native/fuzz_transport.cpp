// A libFuzzer target for the data paths of files and tunnels, from the socket inwards. An input is
// a script: it makes true packets, edits them, gives them a fresh checksum, loses, repeats and
// delays them, and moves the clock. That includes hellos, reports and acknowledgements, in long
// and short frames, and the envelopes of encryption.
#include <sys/socket.h>
#include <unistd.h>

#include <cctype>
#include <cstdlib>

#include "io/port.hpp"
#include "node/node.hpp"
#include "sample_code.hpp"
#include "secure/session.hpp"
#include "secure/vault.hpp"
#include "services/datagrams/sessions.hpp"

using namespace batskit;

namespace {

class Script {
  public:
    Script(const uint8_t* data, size_t size) : data_(data), size_(size) {}
    bool over() const { return at_ >= size_; }
    uint8_t next() { return at_ < size_ ? data_[at_++] : 0; }

    // Most packets pass as they are.
    std::vector<Bytes> meddle(Outbox& outbox) {
        std::vector<Bytes> packets;
        for (; !outbox.departures.empty(); outbox.departures.pop_front()) {
            const View content = outbox.departures.front().content;
            Bytes packet(content.data, content.data + content.size);
            const uint8_t action = next() % 16;
            if (action == 1 || action == 2) continue;
            if (action == 3) packets.insert(packets.begin(), packet);
            if (action == 4 || action == 5) {
                const bool is_short = ShortFrame::is_one(view_into(packet));
                const uint32_t residue = residue_of(packet);
                const size_t place = next() % packet.size();
                packet[place] = next();
                if (action == 5) packet.resize(4 + next());
                if (is_short)
                    reseal_short(packet, residue);
                else if (has_checksums)
                    reseal(packet);
                edited = true;
            }
            packets.push_back(packet);
        }
        return packets;
    }

    bool edited = false;
    bool has_checksums = true;  // which an encrypted datagram has not

  private:
    // What a short frame's link and number add to its checksum.
    static uint32_t residue_of(const Bytes& packet) {
        uint32_t check;
        Reader({&packet[packet.size() - 4], 4}).field(check);
        return check ^ crc32c(packet.data(), packet.size() - 4);
    }

    static void reseal_short(Bytes& packet, uint32_t residue) {
        seal(packet.data(), packet.size());
        for (size_t i = 0; i < 4; ++i) packet[packet.size() - 1 - i] ^= uint8_t(residue >> 8 * i);
    }

    // A file's frame has one checksum for its headers, and one in the packet behind them.
    static void reseal(Bytes& packet) {
        constexpr size_t kHeaders = 22;
        if (packet.size() < kHeaders + 8 || std::toupper(packet[2]) != 'F')
            return seal(packet.data(), packet.size());
        seal(packet.data() + kHeaders, packet.size() - kHeaders - 4);
        Bytes headers(packet.begin(), packet.begin() + kHeaders + 4);
        seal(headers.data(), headers.size());
        std::copy_n(headers.end() - 4, 4, packet.end() - 4);
    }

    const uint8_t* data_;
    size_t size_, at_ = 0;
};

// Each packet has an allocation of its own, so that a read past its end is caught.
Inbox inbox_of(const std::vector<Bytes>& packets, const Address& from, uint32_t session = 0) {
    Inbox inbox;
    for (const Bytes& packet : packets)
        inbox.arrivals.push_back({{packet.data(), packet.size()}, from, session});
    return inbox;
}

// Through real sockets: what one port sends, the other must take, and raw bytes it must refuse.
void exercise_ports(Script& script, View raw) {
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_DGRAM, 0, pair)) std::abort();
    const Session session(Hmac(Hmac::Key{script.next()}));
    const Calls calls = script.next() % 2 ? Calls::kOffload : Calls::kPlain;
    Port near(pair[0], calls, true, false), far(pair[1], calls, true, false);
    Outbox outbox;
    const size_t count = script.next() % 8, size = raw.size * script.next() / 255;
    for (size_t i = 0; i < count; ++i) outbox.add_copy({raw.data, size});
    session.seal(outbox);
    near.send(outbox, {}, true);
    const bool sent_raw = write(pair[0], raw.data, raw.size) >= 0;
    static Inbox inbox;
    far.receive(inbox);
    session.open(inbox);
    if (inbox.arrivals.size() != count || inbox.unauthenticated != sent_raw) std::abort();
    close(pair[0]);
    close(pair[1]);
}

// The real ciphers are a library's. This one hides nothing, but its tag depends on all that theirs
// do, which is enough to tell whether the vault chose the right key and nonce.
void write_tag(const uint8_t* text, size_t bytes, const uint8_t* nonce, const uint8_t* key,
               uint8_t* tag) {
    const uint32_t words[] = {crc32c(text, bytes), crc32c(nonce, 12), crc32c(key, 32),
                              uint32_t(bytes)};
    std::memcpy(tag, words, Cipher::kTagBytes);
}

int toy_encrypt(uint8_t* sealed, Cipher::Length*, const uint8_t* text, Cipher::Length bytes,
                const uint8_t*, Cipher::Length, const uint8_t*, const uint8_t* nonce,
                const uint8_t* key) {
    for (size_t i = 0; i < bytes; ++i) sealed[i] = text[i] ^ uint8_t(key[i % 32] + 1);
    write_tag(sealed, bytes, nonce, key, sealed + bytes);
    return 0;
}

int toy_decrypt(uint8_t* text, Cipher::Length*, uint8_t*, const uint8_t* sealed,
                Cipher::Length sealed_bytes, const uint8_t*, Cipher::Length, const uint8_t* nonce,
                const uint8_t* key) {
    const size_t bytes = sealed_bytes - Cipher::kTagBytes;
    uint8_t tag[Cipher::kTagBytes];
    write_tag(sealed, bytes, nonce, key, tag);
    if (std::memcmp(tag, sealed + bytes, sizeof tag)) return -1;
    for (size_t i = 0; i < bytes; ++i) text[i] = sealed[i] ^ uint8_t(key[i % 32] + 1);
    return 0;
}

// Whatever is done to the envelopes, only what was sealed is opened, and no nonce is used twice.
void exercise_vaults(Script& script, View raw) {
    constexpr uint32_t kNear = 1, kFar = 2;
    const Cipher cipher{toy_encrypt, toy_decrypt, bool(script.next() % 2)};
    const Vault::Key onward{1}, back{2};
    Vault near(cipher), far(cipher);
    Instant now{1s};
    near.add_session(kNear, kFar, cipher, onward, back, true, now);
    far.add_session(kFar, kNear, cipher, back, onward, false, now);
    script.has_checksums = false;
    std::set<Bytes> sent, envelopes;
    // So few rounds that the five bits of an epoch do not come round.
    for (uint8_t round = 0; round < 31 && !script.over(); ++round) {
        now += script.next() * 1s;
        Outbox outbox;
        outbox.session = script.next() % 2 ? kNear : 0;
        for (size_t count = script.next() % 4; count > 0; --count)
            outbox.add_copy(view_into(*sent.emplace(script.next(), round).first));
        if (near.needs_salt(outbox, now)) {
            near.set_salt({round}, {3, round}, now);
            if (script.next() % 4) far.add_salt({round}, {3, round});
        }
        near.seal(outbox, now);
        for (const Outbox::Departure& one : outbox.departures) {
            const uint8_t* const start = one.content.data;
            if (!envelopes.emplace(start, start + (outbox.session ? 8 : 17)).second) std::abort();
        }
        std::vector<Bytes> packets = script.meddle(outbox);
        packets.emplace_back(raw.data, raw.data + std::min<size_t>(raw.size, script.next()));
        if (!packets.back().empty()) packets.back()[0] = script.next();
        Inbox inbox = inbox_of(packets, {});
        const size_t set_aside = far.open(inbox, now).size();
        if (inbox.arrivals.size() + inbox.unauthenticated + set_aside != packets.size())
            std::abort();
        for (const Inbox::Arrival& arrival : inbox.arrivals)
            if (!sent.count(copy_of(arrival.content))) std::abort();
        if (script.next() == 255) far.expire(now);
    }
}

// A line of three nodes, whose datagrams all pass through the script.
class Line {
  public:
    explicit Line(Script& script) : script_(script) {
        const uint8_t choices = script.next();
        const bool is_encrypted = choices % 4 == 1;
        const size_t seal_bytes = is_encrypted ? kLongestSeal : choices % 4 ? 0 : kLongestEnvelope;
        const size_t mtu = choices & 4 ? 200 : 600;
        is_lean_ = is_encrypted || choices & 24;
        for (uint32_t place = 0; place < 3; ++place) {
            Node& node = nodes.emplace_back(seeded(place), now);
            node.setting.options.seal_bytes = seal_bytes;
            node.setting.options.is_encrypted = is_encrypted;
            if (place == 2) continue;
            node.add_hop(0, true);
            node.next_hop(0).set_peer({0, address_of(place + 1)}, mtu, false);
        }
    }

    void turn() {
        now += script_.next() * 1ms;
        const Seconds wall = now.time_since_epoch() + 1000s;
        for (uint32_t place = 0; place < 3; ++place) {
            for (auto& [route, outbox] : nodes[place].advance(now, wall)) {
                const bool forward = place < 2 && route.socket == 0;
                const uint32_t far = forward ? place + 1 : place - 1;
                if (outbox.is_call && !is_lean_) leave_out_the_mtu(outbox);
                const bool is_encrypted = nodes[place].setting.options.is_encrypted;
                const uint32_t session = is_encrypted && (outbox.is_call || outbox.session);
                const std::vector<Bytes> packets = script_.meddle(outbox);
                // Now and then a node seems to have moved.
                const Address from = address_of(script_.next() == 255 ? 9 : place);
                nodes[far].take(inbox_of(packets, from, session), forward ? kMostHops : 0, now,
                                wall);
            }
            if (std::isnan(nodes[place].due().time_since_epoch().count())) std::abort();
        }
    }

    std::deque<Node> nodes;
    Instant now{1s};

  private:
    static Address address_of(uint32_t place) { return {{uint8_t(place)}, 16}; }

    // As release 1.2 does, so that the link keeps to long frames.
    static void leave_out_the_mtu(Outbox& hellos) {
        for (const Outbox::Departure& one : std::exchange(hellos.departures, {})) {
            const size_t size = one.content.size - sizeof(uint16_t);
            uint8_t* const hello = hellos.add_blank(size);
            std::copy_n(one.content.data, size, hello);
            seal(hello, size);
        }
    }

    Script& script_;
    bool is_lean_;
};

void exercise_files(Script& script) {
    using namespace files;
    constexpr uint64_t kQuestion = kAnswerBits + 1, kAnswer = kQuestion + 1;
    const auto code = sample_code(Field::of(1u << (1 << script.next() % 4)));
    const uint8_t choices = script.next();
    Line line(script);
    const Bytes block(kSamplePackets * 20, 7), label(9, 1);
    const auto source = std::make_shared<Source>(Codes{code}, kQuestion, 3, 2, choices & 128,
                                                 view_into(label), 1 + choices % 3);
    line.nodes[0].files.onward.add_source(source, line.now);
    const RecodingRule rule{1, 0, uint32_t(choices % 8), bool(choices & 8), bool(choices & 16)};
    Forwarder& relay = line.nodes[1].files.onward;
    relay.depot.rule = line.nodes[1].files.returning.depot.rule = rule;
    Sink& sink = line.nodes[2].files.sink;
    const auto assembly = std::make_shared<Assembly>(Codes{code}, 200'000, 0);
    sink.accept(kQuestion, assembly, Sink::Manner::kRepeatedly, line.now);

    // An answer takes the same way back, as the second half of a stream does.
    const auto answer = std::make_shared<Source>(Codes{code}, kAnswer, 3, 2, false, View{}, 1);
    const auto answered = std::make_shared<Assembly>(Codes{code}, 200'000, 0);
    answer->may_rest = choices & 8;
    if (choices & 64) {
        line.nodes[2].files.returning.add_source(answer, line.now);
        line.nodes[0].files.sink.accept(kAnswer, answered, Sink::Manner::kEndlessly, line.now);
    }

    const auto feed = [&](Source& from) {
        // A forged acknowledgement may ask for any block.
        for (int count = 0; count < 4 && from.wanted().value_or(kLabelBlock) != kLabelBlock;
             ++count)
            from.add_block(*from.wanted(), view_into(block), 20, std::nullopt);
    };
    const auto check = [&](Assembly& arrived) {
        for (; Decoder* const decoder = arrived.next_whole(); arrived.advance()) {
            Bytes copy(decoder->header().block_length);
            decoder->read(copy.data());
            if (!script.edited && copy != block) std::abort();
        }
    };
    while (!script.over()) {
        feed(*source);
        feed(*answer);
        line.turn();
        check(*assembly);
        check(*answered);
    }
    Forwarder& relay_back = line.nodes[1].files.returning;
    relay.flush(line.now);
    relay_back.flush(line.now);
    line.nodes[1].advance(line.now + 1000s, 0s);
    if (relay.memory() != 0 || relay_back.memory() != 0) std::abort();
    assembly->tally.counts(choices & 32);
}

void exercise_tunnel(Script& script) {
    using namespace datagrams;
    const uint8_t choices = script.next();
    const Terms terms{
        uint16_t(1 + script.next()), script.next(),    script.next(), script.next(), 2,
        bool(choices & 1),           bool(choices & 2)};
    Line line(script);
    Sessions &near = line.nodes[0].tunnels, &far = line.nodes[2].tunnels;
    const auto entry = near.add_end(choices & 8, 700, terms, line.now);
    const auto exit = far.add_end(choices & 8, 700, std::nullopt, line.now);
    std::vector<Bytes> sent;
    std::set<Bytes> delivered;
    while (!script.over()) {
        const size_t size = 4 * script.next();
        for (size_t count = script.next() % 4; count > 0; --count) {
            sent.emplace_back(2 + size, uint8_t(sent.size()));
            sent.back()[0] = uint8_t(sent.size() >> 8);
            const std::vector<Bytes> datagram{sent.back()};
            near.take_datagrams(*entry, inbox_of(datagram, {}), "", line.now);
        }
        line.turn();
        near.status(*entry, line.now);
        for (const auto& [flow, outbox] : std::exchange(exit->deliveries, {})) {
            for (const Outbox::Departure& one : outbox.departures) {
                const std::vector<Bytes> datagram{copy_of(one.content)};
                const bool genuine = std::count(sent.begin(), sent.end(), datagram[0]);
                if (!script.edited && !(genuine && delivered.insert(datagram[0]).second))
                    std::abort();
                if (choices & 4) far.take_datagrams(*exit, inbox_of(datagram, {}), flow, line.now);
            }
        }
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    if (size < 8) return 0;
    Script for_ports(data, size), for_vaults(data, size), for_files(data, size),
        for_tunnel(data, size);
    exercise_ports(for_ports, {data, size});
    exercise_vaults(for_vaults, {data, size});
    exercise_files(for_files);
    exercise_tunnel(for_tunnel);
    return 0;
}
