// Datagrams on their way in and out, apart from any socket.
#pragma once

#include <cstdint>
#include <cstring>
#include <deque>
#include <limits>
#include <memory>
#include <vector>

namespace batskit {

constexpr size_t kLargestDatagram = 65507;
constexpr size_t kEnvelopeBytes = 20;  // before each datagram, where there is a key

// Times are seconds on a steady clock.
constexpr double kNever = std::numeric_limits<double>::infinity();

using Bytes = std::vector<uint8_t>;

struct View {
    const uint8_t* data;
    size_t size;
};

inline View view_into(const Bytes& bytes) { return {bytes.data(), bytes.size()}; }

// Bytes that several datagrams point into. They start out unset.
using Storage = std::shared_ptr<uint8_t[]>;
inline Storage new_storage(size_t bytes) { return Storage(new uint8_t[bytes]); }

// A peer's socket address, and behind it perhaps the local address that the peer sent to. One of
// length 0 stands for the peer of a connected socket.
struct Address {
    alignas(8) uint8_t bytes[48] = {};  // as many as IPv6 needs
    uint32_t length = 0;

    bool operator==(const Address& other) const {
        return length == other.length && !std::memcmp(bytes, other.bytes, length);
    }
    bool operator!=(const Address& other) const { return !(*this == other); }
};

// What one call took from a socket. The views last until the inbox is filled again.
struct Inbox {
    struct Arrival {
        View content;
        Address sender;
    };

    std::vector<Arrival> arrivals;
    size_t unauthenticated = 0;  // datagrams that were left out for that
    bool more_waiting = false;   // the call took all that it had room for

    uint8_t* refill(size_t bytes) {
        arrivals.clear();
        unauthenticated = 0;
        more_waiting = false;
        if (bytes > room_) storage_ = new_storage(room_ = bytes);
        return storage_.get();
    }

  private:
    Storage storage_;
    size_t room_ = 0;
};

// Hands out room for datagrams from larger pieces, since an allocation for each would take as long
// as all else. The pieces grow with use, so a few datagrams take little memory.
class Slab {
  public:
    std::pair<uint8_t*, Storage> take(size_t size) {
        if (size > left_ || !storage_) {
            piece_ = std::max(std::min(4 * piece_, kLargestPiece), size);
            storage_ = new_storage(left_ = piece_);
        }
        left_ -= size;
        return {storage_.get() + piece_ - left_ - size, storage_};
    }

  private:
    static constexpr size_t kLargestPiece = 96 << 10;  // malloc maps pages afresh from 128 kB on

    Storage storage_;
    size_t piece_ = 0, left_ = 0;
};

// Datagrams that wait to be sent, in order.
struct Outbox {
    struct Departure {
        View content;
        Storage storage;
    };

    std::deque<Departure> departures;

    void add(View content, Storage storage) { departures.push_back({content, std::move(storage)}); }

    // Adds a datagram for the caller to fill in.
    uint8_t* add_blank(size_t size) {
        auto [place, storage] = slab_.take(size);
        add({place, size}, std::move(storage));
        return place;
    }

    void add_copy(View content) {
        uint8_t* const copy = add_blank(content.size);
        if (content.size) std::memcpy(copy, content.data, content.size);
    }

  private:
    Slab slab_;
};

// The packets of one batch, end to end.
struct PacketRun {
    Storage storage;
    size_t packet_size, count;

    PacketRun(size_t packet_size, size_t count)
        : storage(new_storage(packet_size * count)), packet_size(packet_size), count(count) {}

    std::vector<uint8_t*> places() const {
        std::vector<uint8_t*> found(count);
        for (size_t i = 0; i < count; ++i) found[i] = storage.get() + i * packet_size;
        return found;
    }

    void post(size_t index, Outbox& outbox) const {
        outbox.add({storage.get() + index * packet_size, packet_size}, storage);
    }
};

}  // namespace batskit
