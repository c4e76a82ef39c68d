// A libFuzzer target for the data paths of files and tunnels, from the socket inwards. An input is
// a script: it makes true packets, edits them, gives them a fresh checksum, loses, repeats and
// delays them, and moves the clock. That includes hellos, reports and acknowledgements.
#include <sys/socket.h>
#include <unistd.h>

#include <cstdlib>

#include "io/port.hpp"
#include "node/node.hpp"
#include "sample_code.hpp"
#include "secure/session.hpp"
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
                const size_t place = next() % packet.size();
                packet[place] = next();
                if (action == 5) packet.resize(4 + next());
                reseal(packet);
                edited = true;
            }
            packets.push_back(packet);
        }
        return packets;
    }

    bool edited = false;

  private:
    // A file's frame has one checksum for its headers, and one in the packet behind them.
    static void reseal(Bytes& packet) {
        constexpr size_t kHeaders = 22;
        if (packet.size() < kHeaders + 8 || packet[2] != 'F')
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
Inbox inbox_of(const std::vector<Bytes>& packets, const Address& from) {
    Inbox inbox;
    for (const Bytes& packet : packets)
        inbox.arrivals.push_back({{packet.data(), packet.size()}, from});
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

// A line of three nodes, whose datagrams all pass through the script.
class Line {
  public:
    Line(Script& script, bool keyed) : script_(script) {
        for (uint32_t place = 0; place < 3; ++place) {
            Node& node = nodes.emplace_back(place, now);
            node.setting.options.seal_bytes = keyed ? kLongestEnvelope : 0;
            if (place == 2) continue;
            node.add_hop(0, true);
            node.next_hop(0).set_peer({0, address_of(place + 1)}, 600, false);
        }
    }

    void turn() {
        now += script_.next() * 1ms;
        const Seconds wall = now.time_since_epoch() + 1000s;
        for (uint32_t place = 0; place < 3; ++place) {
            for (auto& [route, outbox] : nodes[place].advance(now, wall)) {
                const bool forward = place < 2 && route.socket == 0;
                const uint32_t far = forward ? place + 1 : place - 1;
                const std::vector<Bytes> packets = script_.meddle(outbox);
                // Now and then a node seems to have moved.
                const Address from = address_of(script_.next() == 255 ? 9 : place);
                nodes[far].take(inbox_of(packets, from), forward ? kMostHops : 0, now, wall);
            }
            if (std::isnan(nodes[place].due().time_since_epoch().count())) std::abort();
        }
    }

    std::deque<Node> nodes;
    Instant now{1s};

  private:
    static Address address_of(uint32_t place) { return {{uint8_t(place)}, 16}; }

    Script& script_;
};

void exercise_files(Script& script) {
    using namespace files;
    const auto code = sample_code(Field::of(1u << (1 << script.next() % 4)));
    const uint8_t choices = script.next();
    Line line(script, choices & 64);
    const Bytes block(kSamplePackets * 20, 7), label(9, 1);
    const auto source = std::make_shared<Source>(Codes{code}, 1, 3, 2, choices & 128,
                                                 view_into(label), 1 + choices % 3);
    line.nodes[0].files.onward.add_source(source, line.now);
    const RecodingRule rule{1, 0, uint32_t(choices % 8), bool(choices & 8), bool(choices & 16)};
    Forwarder& relay = line.nodes[1].files.onward;
    relay.depot.rule = rule;
    Sink& sink = line.nodes[2].files.sink;
    const auto assembly = std::make_shared<Assembly>(Codes{code}, 200'000, 0);
    sink.accept(1, assembly, Sink::Manner::kRepeatedly, line.now);
    while (!script.over()) {
        // A forged acknowledgement may ask for any block.
        for (int count = 0; count < 4 && source->wanted().value_or(kLabelBlock) != kLabelBlock;
             ++count)
            source->add_block(*source->wanted(), view_into(block), 20, std::nullopt);
        line.turn();
        for (; Decoder* const decoder = assembly->next_whole(); assembly->advance()) {
            Bytes copy(decoder->header().block_length);
            decoder->read(copy.data());
            if (!script.edited && copy != block) std::abort();
        }
    }
    relay.flush(line.now);
    line.nodes[1].advance(line.now + 1000s, 0s);
    if (relay.memory() != 0) std::abort();
    assembly->tally.counts(choices & 32);
}

void exercise_tunnel(Script& script) {
    using namespace datagrams;
    const uint8_t choices = script.next();
    const Terms terms{uint16_t(1 + script.next()),
                      script.next(),
                      script.next(),
                      script.next(),
                      2,
                      bool(choices & 1)};
    Line line(script, choices & 2);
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
    Script for_ports(data, size), for_files(data, size), for_tunnel(data, size);
    exercise_ports(for_ports, {data, size});
    exercise_files(for_files);
    exercise_tunnel(for_tunnel);
    return 0;
}
