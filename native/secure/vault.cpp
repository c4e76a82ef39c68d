#include "secure/vault.hpp"

namespace batskit {
namespace {

// A datagram's first byte. One in a session has the lowest bits of its epoch there too.
constexpr uint8_t kFirstHandshake = 0xD0, kSalted = 0xD3, kInSession = 0xE0, kEpochs = 32;
constexpr size_t kIndexBytes = 3, kCountBytes = 4;
static_assert(1 + sizeof(Vault::Salt) + kCountBytes + Cipher::kTagBytes == kLongestSeal);

constexpr size_t kMostSessions = 1024, kMostSalts = 2048;  // the latter for a full group
constexpr Seconds kSessionMemory = 200s;                   // longer than a node keeps a silent link
constexpr uint32_t kMostEpochsAhead = 4;                   // more than that time holds

uint64_t nonce_of(uint32_t epoch, uint32_t count) { return uint64_t(epoch) << 32 | count; }

uint8_t* in_place(View view) { return const_cast<uint8_t*>(view.data); }

}  // namespace

void Vault::add_session(uint32_t index, uint32_t far_index, Cipher cipher, const Key& sending,
                        const Key& receiving, bool is_confirmed, Instant now) {
    if (sessions_.size() >= kMostSessions) make_room();
    sessions_.insert_or_assign(
        index, Session{far_index, cipher, {sending, now}, {receiving}, is_confirmed, now});
}

// A call may be a replay, and a confirmed session's caller may be long gone. So the kind that has
// the most gives way, and neither can crowd out the other.
void Vault::make_room() {
    const auto is_confirmed = [](const auto& one) { return one.second.is_confirmed; };
    const size_t confirmed =
        size_t(std::count_if(sessions_.begin(), sessions_.end(), is_confirmed));
    const bool keeps_confirmed = 2 * confirmed <= sessions_.size();
    const auto worth = [&](const auto& one) {
        return std::pair(is_confirmed(one) == keeps_confirmed, one.second.heard_at);
    };
    sessions_.erase(
        std::min_element(sessions_.begin(), sessions_.end(),
                         [&](auto& one, auto& other) { return worth(one) < worth(other); }));
}

void Vault::expire(Instant now) {
    for (auto one = sessions_.begin(); one != sessions_.end();)
        one = now > one->second.heard_at + kSessionMemory ? sessions_.erase(one) : std::next(one);
}

bool Vault::needs_salt(const Outbox& outbox, Instant now) const {
    return outbox.session == 0 && (!salted_ || now >= salted_->began + kKeyLife ||
                                   salted_->count + outbox.departures.size() > kMostSealed);
}

void Vault::set_salt(const Salt& salt, const Key& key, Instant now) {
    salt_ = salt;
    salted_ = Sending{key, now};
}

void Vault::add_salt(const Salt& salt, const Key& key) {
    if (salts_.emplace(salt, key).second) salt_order_.push_back(salt);
    for (; salt_order_.size() > kMostSalts; salt_order_.pop_front())
        salts_.erase(salt_order_.front());
}

void Vault::seal(Outbox& outbox, Instant now) {
    const auto found = sessions_.find(outbox.session);
    Session* const session = found == sessions_.end() ? nullptr : &found->second;
    if (outbox.session ? !session : needs_salt(outbox, now)) return outbox.departures.clear();
    const Cipher& cipher = session ? session->cipher : salted_cipher_;
    Sending& out = session ? session->out : *salted_;
    Writer head;
    for (Outbox::Departure& one : outbox.departures) {
        if (session && (out.count == kMostSealed || now >= out.began + kKeyLife))
            out = {cipher.renewed(out.key), now, out.epoch + 1};
        head.bytes.clear();
        head.field(uint8_t(session ? kInSession + out.epoch % kEpochs : kSalted));
        if (session)
            head.field(session->far_index, kIndexBytes);
        else
            head.remainder({salt_.data(), salt_.size()});
        head.field(out.count, kCountBytes);
        const size_t size = head.bytes.size() + one.content.size + Cipher::kTagBytes;
        auto [place, storage] = slab_.take(size);
        cipher.seal(out.key, nonce_of(out.epoch, out.count++), {}, one.content,
                    std::copy(head.bytes.begin(), head.bytes.end(), place));
        one = {{place, size}, std::move(storage)};
    }
}

std::vector<std::pair<Bytes, Address>> Vault::open(Inbox& inbox, Instant now) {
    std::vector<std::pair<Bytes, Address>> set_aside;
    size_t kept = 0;
    for (Inbox::Arrival& arrival : inbox.arrivals) {
        const uint8_t first = arrival.content.size ? arrival.content.data[0] : 0;
        const Opening opening = first >= kInSession        ? open_in_session(arrival, now)
                                : first == kSalted         ? open_salted(arrival)
                                : first >= kFirstHandshake ? Opening::kForTheCaller
                                                           : Opening::kRefused;
        if (opening == Opening::kOpened) inbox.arrivals[kept++] = arrival;
        if (opening == Opening::kForTheCaller)
            set_aside.emplace_back(copy_of(arrival.content), arrival.sender);
        inbox.unauthenticated += opening == Opening::kRefused;
    }
    inbox.arrivals.resize(kept);
    return set_aside;
}

Vault::Opening Vault::open_in_session(Inbox::Arrival& arrival, Instant now) {
    Reader reader(arrival.content);
    uint8_t first;
    uint32_t index, count;
    View sealed;
    reader.field(first);
    reader.field(index, kIndexBytes);
    reader.field(count, kCountBytes);
    reader.remainder(sealed);
    const auto found = sessions_.find(index);
    if (!reader.sound || found == sessions_.end()) return Opening::kRefused;
    Session& session = found->second;

    // The keys move on only once a datagram of the later epoch has proved authentic.
    Receiving in = session.in;
    const uint32_t ahead = (first - kInSession - in.epoch) % kEpochs;
    const bool is_earlier = ahead == kEpochs - 1 && in.earlier;
    if (ahead > kMostEpochsAhead && !is_earlier) return Opening::kRefused;
    for (uint32_t step = 0; step < ahead && !is_earlier; ++step)
        in = {session.cipher.renewed(in.key), in.key, in.epoch + 1};
    if (!session.cipher.open(is_earlier ? *in.earlier : in.key,
                             nonce_of(in.epoch - is_earlier, count), {}, sealed, in_place(sealed)))
        return Opening::kRefused;
    session.in = in;
    session.is_confirmed = true;
    session.heard_at = now;
    arrival.content = {sealed.data, sealed.size - Cipher::kTagBytes};
    arrival.session = index;
    return Opening::kOpened;
}

Vault::Opening Vault::open_salted(Inbox::Arrival& arrival) {
    Reader reader(arrival.content);
    Salt salt;
    uint32_t count;
    View sealed;
    reader.take(1);
    for (uint8_t& byte : salt) reader.field(byte);
    reader.field(count, kCountBytes);
    reader.remainder(sealed);
    if (!reader.sound) return Opening::kRefused;
    const auto found = salts_.find(salt);
    if (found == salts_.end()) return Opening::kForTheCaller;
    if (!salted_cipher_.open(found->second, count, {}, sealed, in_place(sealed)))
        return Opening::kRefused;
    arrival.content = {sealed.data, sealed.size - Cipher::kTagBytes};
    return Opening::kOpened;
}

}  // namespace batskit
