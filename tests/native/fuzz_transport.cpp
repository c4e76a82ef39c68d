// A libFuzzer target for the data paths of files and tunnels, from the socket inwards. An input is
// a script: it makes true packets, edits them, gives them a fresh checksum, loses, repeats and
// delays them, and moves the clock. That includes hellos, reports and acknowledgements.
#include <sys/socket.h>
#include <unistd.h>

#include <cstdlib>

#include "files/forwarder.hpp"
#include "files/sink.hpp"
#include "sample_code.hpp"
#include "socket/port.hpp"
#include "tunnel/sessions.hpp"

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
    const Hmac hmac(Hmac::Key{script.next()});
    const Calls calls = script.next() % 2 ? Calls::kOffload : Calls::kPlain;
    Port near(pair[0], hmac, calls, false, true), far(pair[1], hmac, calls, false, true);
    Outbox outbox;
    const size_t count = script.next() % 8, size = raw.size * script.next() / 255;
    for (size_t i = 0; i < count; ++i) outbox.add_copy({raw.data, size});
    near.send(outbox, count, {}, true);
    const bool sent_raw = write(pair[0], raw.data, raw.size) >= 0;
    static Inbox inbox;
    far.receive(inbox);
    if (inbox.arrivals.size() != count || inbox.unauthenticated != sent_raw) std::abort();
    close(pair[0]);
    close(pair[1]);
}

// A line of three nodes, whose datagrams all pass through the script.
class Line {
  public:
    Line(Script& script, bool keyed) : script_(script) {
        for (uint32_t place = 0; place < 3; ++place) {
            nodes.emplace_back(LinkOptions{keyed}, place < 2, place, LossyLink(), LossyLink(),
                               LossyLink());
            if (place < 2)
                nodes.back().next_hop(0).set_route({0, address_of(place + 1)}, 600, false);
        }
    }

    void turn() {
        const uint8_t milliseconds = script_.next();
        time = {time.now + milliseconds / 1000.0, time.stamp + milliseconds};
        for (uint32_t place = 0; place < 3; ++place) {
            for (auto& [route, outbox] : nodes[place].advance(time)) {
                const bool forward = place < 2 && route.socket == 0;
                const uint32_t far = forward ? place + 1 : place - 1;
                const std::vector<Bytes> packets = script_.meddle(outbox);
                // Now and then a node seems to have moved.
                const Address from = address_of(script_.next() == 255 ? 9 : place);
                nodes[far].take(inbox_of(packets, from), forward && far < 2, time);
            }
            if (std::isnan(nodes[place].due())) std::abort();
        }
    }

    template <class Added, class... Arguments>
    Added& add(size_t place, Arguments&&... arguments) {
        const auto service = std::make_shared<Added>(nodes[place], arguments...);
        nodes[place].add(service);
        return *service;
    }

    std::deque<Node> nodes;
    Time time{1, 1'000'000};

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
    const auto source = std::make_shared<Source>(code, 1, 3, 2, choices & 128, view_into(label));
    line.add<Forwarder>(0, RecodingRule{}).send_from(source, 1 + choices % 3);
    const RecodingRule rule{1, 0, uint32_t(choices % 8), bool(choices & 8), bool(choices & 16)};
    Forwarder& relay = line.add<Forwarder>(1, rule);
    Sink& sink = line.add<Sink>(2, true);
    const auto assembly = std::make_shared<Assembly>(code, 200'000, 0);
    sink.accept(1, assembly, line.time.now);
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
    relay.flush(line.time.now);
    line.nodes[1].advance({line.time.now + 1000, 0});
    if (relay.memory() != 0) std::abort();
    assembly->tally.counts(choices & 32);
}

void exercise_tunnel(Script& script) {
    using namespace tunnel;
    const uint8_t choices = script.next();
    const Terms terms{uint16_t(1 + script.next()),
                      script.next(),
                      script.next(),
                      script.next(),
                      2,
                      bool(choices & 1)};
    Line line(script, choices & 2);
    Sessions& entry = line.add<Sessions>(0, Role::kEntry, 700, terms, line.time);
    line.add<Sessions>(1, Role::kRelay, 700, Terms{}, line.time);
    Sessions& exit = line.add<Sessions>(2, Role::kExit, 700, Terms{}, line.time);
    std::vector<Bytes> sent;
    std::set<Bytes> delivered;
    while (!script.over()) {
        const size_t size = 4 * script.next();
        for (size_t count = script.next() % 4; count > 0; --count) {
            sent.emplace_back(2 + size, uint8_t(sent.size()));
            sent.back()[0] = uint8_t(sent.size() >> 8);
            const std::vector<Bytes> datagram{sent.back()};
            entry.take_datagrams(inbox_of(datagram, {}), "", line.time.now);
        }
        line.turn();
        entry.status(line.time.now);
        for (const auto& [flow, outbox] : std::exchange(exit.deliveries, {})) {
            for (const auto& [content, storage] : outbox.departures) {
                const std::vector<Bytes> datagram{Bytes(content.data, content.data + content.size)};
                const bool genuine = std::count(sent.begin(), sent.end(), datagram[0]);
                if (!script.edited && !(genuine && delivered.insert(datagram[0]).second))
                    std::abort();
                if (choices & 4) exit.take_datagrams(inbox_of(datagram, {}), flow, line.time.now);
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
