// Seals the datagrams that leave a node, and opens those that arrive. It knows nothing of what is
// in them. docs/formats.md specifies the envelope.
#pragma once

#include <optional>

#include "secure/hmac.hpp"

namespace batskit {

// Without a key, datagrams pass as they are. With one, each has an envelope with its tag.
class Session {
  public:
    explicit Session(std::optional<Hmac> hmac) : hmac_(std::move(hmac)) {}

    size_t overhead() const { return hmac_ ? kEnvelopeBytes : 0; }

    void seal(Outbox& outbox) const {
        if (!hmac_) return;
        std::vector<View> contents;
        for (const Outbox::Departure& one : outbox.departures) contents.push_back(one.content);
        auto departure = outbox.departures.begin();
        for (const Hmac::Tag& tag : hmac_->tags(contents)) {
            uint8_t* const envelope = departure->envelope.data();
            std::copy(tag.begin(), tag.end(), std::copy_n(kMagic, sizeof kMagic, envelope));
            departure++->envelope_size = kEnvelopeBytes;
        }
    }

    // Leaves out what was sealed in any other way, and returns how many those were.
    size_t open(Inbox& inbox) const {
        auto& arrivals = inbox.arrivals;
        const size_t arrived = arrivals.size();
        const auto is_sealed_otherwise = [&](const Inbox::Arrival& arrival) {
            const bool is_encrypted =
                arrival.content.size > 0 && arrival.content.data[0] >> 4 == 0xD;
            return is_encrypted || has_envelope(arrival.content) != hmac_.has_value() ||
                   arrival.content.size < overhead();
        };
        arrivals.erase(std::remove_if(arrivals.begin(), arrivals.end(), is_sealed_otherwise),
                       arrivals.end());
        if (hmac_) keep_the_authentic(arrivals);
        return inbox.unauthenticated = arrived - arrivals.size();
    }

  private:
    static constexpr uint8_t kMagic[] = {0xBA, 'T', 'K', 1};
    static constexpr size_t kEnvelopeBytes = sizeof kMagic + sizeof(Hmac::Tag);
    static_assert(kEnvelopeBytes <= kLongestEnvelope);

    static bool has_envelope(View datagram) {
        return datagram.size >= sizeof kMagic && !std::memcmp(datagram.data, kMagic, sizeof kMagic);
    }

    // It takes as long wherever the tags differ, so that the time tells a forger nothing.
    static bool same_tag(const Hmac::Tag& tag, const uint8_t* claimed) {
        uint8_t differences = 0;
        for (size_t i = 0; i < tag.size(); ++i) differences |= tag[i] ^ claimed[i];
        return differences == 0;
    }

    void keep_the_authentic(std::vector<Inbox::Arrival>& arrivals) const {
        std::vector<View> contents;
        for (const auto& [datagram, sender, session] : arrivals)
            contents.push_back({datagram.data + kEnvelopeBytes, datagram.size - kEnvelopeBytes});
        const std::vector<Hmac::Tag> tags = hmac_->tags(contents);
        size_t kept = 0;
        for (size_t i = 0; i < contents.size(); ++i)
            if (same_tag(tags[i], arrivals[i].content.data + sizeof kMagic))
                arrivals[kept++] = {contents[i], arrivals[i].sender};
        arrivals.resize(kept);
    }

    std::optional<Hmac> hmac_;
};

}  // namespace batskit
