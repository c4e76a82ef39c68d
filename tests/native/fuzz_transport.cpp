// A libFuzzer target for the data paths of files and tunnels, from the socket inwards. An input is
// a script: it makes true packets, edits them, gives them a fresh checksum, loses, repeats and
// delays them, and moves the clock.
#include <sys/socket.h>
#include <unistd.h>

#include <cstdlib>

#include "sample_code.hpp"
#include "files/assembly.hpp"
#include "link/port.hpp"
#include "link/relay.hpp"
#include "tunnel/node.hpp"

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
                seal(packet.data(), packet.size());
                edited = true;
            }
            packets.push_back(packet);
        }
        return packets;
    }

    bool edited = false;

  private:
    const uint8_t* data_;
    size_t size_, at_ = 0;
};

// Each packet has an allocation of its own, so that a read past its end is caught.
Inbox inbox_of(const std::vector<Bytes>& packets) {
    Inbox inbox;
    for (const Bytes& packet : packets)
        inbox.arrivals.push_back({{packet.data(), packet.size()}, {}});
    return inbox;
}

// Through real sockets: what one port sends, the other must take, and raw bytes it must refuse.
void exercise_ports(Script& script, View raw) {
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_DGRAM, 0, pair)) std::abort();
    const Hmac hmac(Hmac::Key{script.next()});
    const Calls calls = script.next() % 2 ? Calls::kOffload : Calls::kPlain;
    Port near(pair[0], hmac, calls, false), far(pair[1], hmac, calls, false);
    Outbox outbox;
    const size_t count = script.next() % 8, size = raw.size * script.next() / 255;
    for (size_t i = 0; i < count; ++i) outbox.add_copy({raw.data, size});
    near.send(outbox, count, {});
    const bool sent_raw = write(pair[0], raw.data, raw.size) >= 0;
    static Inbox inbox;
    far.receive(inbox);
    if (inbox.arrivals.size() != count || inbox.unauthenticated != sent_raw) std::abort();
    close(pair[0]);
    close(pair[1]);
}

void exercise_files(Script& script) {
    const auto code = sample_code(Field::of(1u << (1 << script.next() % 4)));
    const uint8_t choices = script.next();
    Relay relay({1, uint32_t(choices % 8), bool(choices & 8), bool(choices & 16)});
    Assembly assembly(code, 200'000, 0);
    Intake intake{LossyLink()};
    const Bytes block(kSamplePackets * 3, 7);
    Outbox sent, relayed;
    double now = 0;
    for (uint32_t batch = 0; !script.over(); ++batch) {
        Encoder encoder(code, block.data(), block.size(), 3, 1, script.next() % 3, std::nullopt);
        for (const Bytes& packet : batch_of(encoder, batch))
            sent.add_copy({packet.data(), packet.size()});
        const std::vector<Bytes> first_link = script.meddle(sent);
        intake.admit_all(inbox_of(first_link), [&](const Packet& packet, const Address&) {
            relay.take(packet, now, intake, relayed);
        });
        now += script.next() / 500.0;
        relay.advance(now, true, relayed);
        const std::vector<Bytes> second_link = script.meddle(relayed);
        intake.admit_all(inbox_of(second_link), [&](const Packet& packet, const Address&) {
            assembly.add(packet, intake);
        });
        for (; assembly.next_whole(); assembly.advance()) continue;
        assembly.shortfalls(512);
    }
    relay.flush(now, relayed);
    if (relay.memory() != 0) std::abort();
    assembly.tally.counts(choices & 32);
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
    Time time{1, 1'000'000};
    Node entry({Role::kEntry, 1, bool(choices & 2), 300, terms}, time);
    Node relay({Role::kRelay, 2, bool(choices & 2), 300, {}}, time);
    Node exit({Role::kExit, 3, bool(choices & 2), 300, {}}, time);
    Node* const line[] = {&entry, &relay, &exit};
    Intake intake{LossyLink()};
    std::vector<Bytes> sent;
    std::set<Bytes> delivered;
    while (!script.over()) {
        const size_t size = 4 * script.next();
        for (size_t count = script.next() % 4; count > 0; --count) {
            sent.emplace_back(2 + size, uint8_t(sent.size()));
            sent.back()[0] = uint8_t(sent.size() >> 8);
            Inbox inbox;
            inbox.arrivals.push_back({{sent.back().data(), sent.back().size()}, {}});
            entry.take_datagrams(inbox, "", time);
        }
        const uint8_t milliseconds = script.next();
        time = {time.now + milliseconds / 1000.0, time.stamp + milliseconds};
        for (size_t place = 0; place < 3; ++place) {
            line[place]->advance(time);
            line[place]->status(time.now);
            for (auto& [to, outbox] : std::exchange(line[place]->mail, {})) {
                if (to.first != Side::kApplication) {
                    const bool forward = to.first == Side::kNextHop;
                    const std::vector<Bytes> packets = script.meddle(outbox);
                    Inbox inbox = inbox_of(packets);
                    line[forward ? place + 1 : place - 1]->take_packets(
                        inbox, forward ? Side::kPreviousHop : Side::kNextHop, "", intake, time);
                    continue;
                }
                for (const auto& [content, storage] : outbox.departures) {
                    const Bytes datagram(content.data, content.data + content.size);
                    const bool genuine = std::count(sent.begin(), sent.end(), datagram);
                    if (!script.edited && !(genuine && delivered.insert(datagram).second))
                        std::abort();
                }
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
