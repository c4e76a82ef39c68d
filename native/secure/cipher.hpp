// An authenticated cipher of libsodium's, used as the Noise framework specifies in its section 12.
#pragma once

#include <array>

#include "io/datagrams.hpp"

namespace batskit {

// The caller finds the library's functions, so that nothing needs it in order to be built.
struct Cipher {
    static constexpr size_t kTagBytes = 16;
    using Key = std::array<uint8_t, 32>;
    using Length = unsigned long long;
    using Encrypt = int (*)(uint8_t* sealed, Length* sealed_bytes, const uint8_t* text,
                            Length bytes, const uint8_t* data, Length data_bytes,
                            const uint8_t* unused, const uint8_t* nonce, const uint8_t* key);
    using Decrypt = int (*)(uint8_t* text, Length* bytes, uint8_t* unused, const uint8_t* sealed,
                            Length sealed_bytes, const uint8_t* data, Length data_bytes,
                            const uint8_t* nonce, const uint8_t* key);

    Encrypt encrypt;
    Decrypt decrypt;
    bool counts_big_endian;  // AES-GCM's nonces do, and ChaCha20's do not

    // `data` is authenticated, but not sent. `sealed` has room for the text and the tag.
    void seal(const Key& key, uint64_t count, View data, View text, uint8_t* sealed) const {
        encrypt(sealed, nullptr, text.data, text.size, data.data, data.size, nullptr,
                nonce_of(count).data(), key.data());
    }

    // `text` may be where `sealed` is, which is then spoiled if it is not authentic.
    bool open(const Key& key, uint64_t count, View data, View sealed, uint8_t* text) const {
        return sealed.size >= kTagBytes &&
               decrypt(text, nullptr, nullptr, sealed.data, sealed.size, data.data, data.size,
                       nonce_of(count).data(), key.data()) == 0;
    }

    // Noise's REKEY, from which the earlier key cannot be had.
    Key renewed(const Key& key) const {
        const Key zeros{};
        uint8_t sealed[sizeof zeros + kTagBytes];
        seal(key, UINT64_MAX, {}, {zeros.data(), zeros.size()}, sealed);
        Key next;
        std::copy_n(sealed, next.size(), next.begin());
        return next;
    }

  private:
    std::array<uint8_t, 12> nonce_of(uint64_t count) const {
        std::array<uint8_t, 12> nonce{};
        for (size_t i = 0; i < 8; ++i)
            nonce[counts_big_endian ? 11 - i : 4 + i] = uint8_t(count >> 8 * i);
        return nonce;
    }
};

}  // namespace batskit
