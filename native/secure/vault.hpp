// The keys of a node's encrypted links, and the datagrams that are sealed with them. The caller
// runs the handshakes and derives the keys. docs/formats.md specifies all of it.
#pragma once

#include <map>
#include <optional>
#include <unordered_map>

#include "io/fields.hpp"
#include "io/time.hpp"
#include "secure/cipher.hpp"

namespace batskit {

class Vault {
  public:
    using Key = Cipher::Key;
    using Salt = std::array<uint8_t, 12>;

    // A key seals so many datagrams, far below either cipher's limit, and for no longer than this.
    static constexpr uint32_t kMostSealed = 1 << 24;
    static constexpr Seconds kKeyLife = 120s;
    static constexpr uint32_t kMostIndices = 1 << 24;

    explicit Vault(Cipher salted_cipher) : salted_cipher_(salted_cipher) {}

    // Each end has its own `index` for a session, which is not 0.
    void add_session(uint32_t index, uint32_t far_index, Cipher cipher, const Key& sending,
                     const Key& receiving, bool is_confirmed, Instant now);
    bool has_session(uint32_t index) const { return sessions_.count(index); }
    // Drops the sessions that have long been silent.
    void expire(Instant now);

    // For what leaves without a session.
    bool needs_salt(const Outbox& outbox, Instant now) const;
    void set_salt(const Salt& salt, const Key& key, Instant now);
    // For what comes without one.
    void add_salt(const Salt& salt, const Key& key);

    // What has no key is dropped.
    void seal(Outbox& outbox, Instant now);
    // Opens in place. Takes out, and returns, what needs the caller: handshakes and unknown salts.
    std::vector<std::pair<Bytes, Address>> open(Inbox& inbox, Instant now);

  private:
    struct Sending {
        Key key;
        Instant began;
        uint32_t epoch = 0, count = 0;
    };
    struct Receiving {
        Key key;
        std::optional<Key> earlier{};
        uint32_t epoch = 0;
    };
    struct Session {
        uint32_t far_index;
        Cipher cipher;
        Sending out;
        Receiving in;
        bool is_confirmed;  // the other end has shown that it has the keys
        Instant heard_at;
    };
    enum class Opening { kOpened, kRefused, kForTheCaller };

    void make_room();
    Opening open_in_session(Inbox::Arrival& arrival, Instant now);
    Opening open_salted(Inbox::Arrival& arrival);

    const Cipher salted_cipher_;
    std::unordered_map<uint32_t, Session> sessions_;
    Salt salt_{};
    std::optional<Sending> salted_;
    std::map<Salt, Key> salts_;
    std::deque<Salt> salt_order_;
    Slab slab_;
};

}  // namespace batskit
