// Datagrams on their way in and out, apart from any socket.
#pragma once

#include <array>
#include <deque>
#include <memory>

#include "io/address.hpp"

namespace batskit {

constexpr size_t kLargestDatagram = 65507, kLongestEnvelope = 20, kLongestSeal = 33;

using Bytes = std::vector<uint8_t>;

struct View {
    const uint8_t* data;
    size_t size;
};

inline View view_into(const Bytes& bytes) { return {bytes.data(), bytes.size()}; }
inline Bytes copy_of(View view) { return {view.data, view.data + view.size}; }

// Bytes that several datagrams point into. They start out unset.
using Storage = std::shared_ptr<uint8_t[]>;
inline Storage new_storage(size_t bytes) { return Storage(new uint8_t[bytes]); }

// What one call took from a socket. The views last until the inbox is filled again.
struct Inbox {
    struct Arrival {
        View content;
        Address sender;
        uint32_t session = 0;
    };

    std::vector<Arrival> arrivals;
    size_t unauthenticated = 0;  // datagrams that were left out for that

    void add_copy(View content, const Address& sender, uint32_t session) {
        arrivals.push_back({view_into(copies_.emplace_back(copy_of(content))), sender, session});
    }

    uint8_t* refill(size_t bytes) {
        arrivals.clear();
        copies_.clear();
        unauthenticated = 0;
        if (bytes > room_) storage_ = new_storage(room_ = bytes);
        return storage_.get();
    }

  private:
    Storage storage_;
    size_t room_ = 0;
    std::deque<Bytes> copies_;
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
        std::array<uint8_t, kLongestEnvelope> envelope{};  // goes before the content
        size_t envelope_size = 0;

        size_t size() const { return envelope_size + content.size; }
    };

    std::deque<Departure> departures;
    // How they are to be encrypted: in this session, or each in a call for a new one.
    uint32_t session = 0;
    bool is_call = false;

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
    View operator[](size_t index) const {
        return {storage.get() + index * packet_size, packet_size};
    }
};

}  // namespace batskit
