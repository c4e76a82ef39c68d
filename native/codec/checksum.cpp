#include "codec/checksum.hpp"

#include <array>
#include <cstring>

#include "field/kernel.hpp"
#include "processor.hpp"

#if defined(BATSKIT_X86)
#include <nmmintrin.h>
#elif defined(BATSKIT_NEON)
#include <arm_acle.h>
#endif

namespace batskit {
namespace {

// [k][byte]: the remainder of that byte followed by k zero bytes.
constexpr auto kRemainders = [] {
    std::array<std::array<uint32_t, 256>, 8> tables{};
    for (uint32_t byte = 0; byte < 256; ++byte) {
        uint32_t crc = byte;
        for (auto& table : tables) {
            for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1) ^ (crc & 1 ? 0x82F63B78 : 0);
            table[byte] = crc;
        }
    }
    return tables;
}();

uint32_t by_tables(uint32_t crc, const uint8_t* data, size_t size) {
    for (; size >= 8; data += 8, size -= 8) {
        uint32_t next = 0;
        for (size_t i = 0; i < 8; ++i)
            next ^= kRemainders[7 - i][uint8_t(data[i] ^ (i < 4 ? crc >> (8 * i) : 0))];
        crc = next;
    }
    for (; size; ++data, --size) crc = (crc >> 8) ^ kRemainders[0][uint8_t(crc ^ *data)];
    return crc;
}

#if defined(BATSKIT_X86) || defined(BATSKIT_NEON)
constexpr size_t kLane = 336;  // three of them are most of a usual packet

// [k][byte]: what a lane of zero bytes makes of a remainder that is that byte in place k.
const auto kPastLane = [] {
    const uint8_t zeros[kLane] = {};
    std::array<std::array<uint32_t, 256>, 4> tables{};
    for (uint32_t i = 0; i < 4 * 256; ++i)
        tables[i / 256][i % 256] = by_tables(i % 256 << (i / 256 * 8), zeros, kLane);
    return tables;
}();

uint64_t past_lane(uint64_t crc) {
    uint32_t moved = 0;
    for (size_t k = 0; k < 4; ++k) moved ^= kPastLane[k][uint8_t(crc >> (8 * k))];
    return moved;
}

uint64_t word_at(const uint8_t* data) {
    uint64_t word;
    std::memcpy(&word, data, sizeof word);
    return word;
}

// The instruction takes three cycles, but can start on every one: so three lanes run at once.
#if defined(BATSKIT_X86)
#define BATSKIT_CRC_WORD _mm_crc32_u64
__attribute__((target("sse4.2")))
#else
#define BATSKIT_CRC_WORD __crc32cd
#endif
uint32_t by_instruction(uint32_t start, const uint8_t* data, size_t size) {
    uint64_t crc = start;
    for (; size >= 3 * kLane; data += 3 * kLane, size -= 3 * kLane) {
        uint64_t second = 0, third = 0;
        for (size_t i = 0; i < kLane; i += 8) {
            crc = BATSKIT_CRC_WORD(crc, word_at(data + i));
            second = BATSKIT_CRC_WORD(second, word_at(data + kLane + i));
            third = BATSKIT_CRC_WORD(third, word_at(data + 2 * kLane + i));
        }
        crc = past_lane(past_lane(crc) ^ second) ^ third;
    }
    for (; size >= 8; data += 8, size -= 8) crc = BATSKIT_CRC_WORD(crc, word_at(data));
    return by_tables(uint32_t(crc), data, size);
}
#else
constexpr auto by_instruction = by_tables;
#endif

}  // namespace

uint32_t crc32c(const uint8_t* data, size_t size, uint32_t before) {
    static const bool has_instructions = has_crc_instructions();
    if (has_instructions && &kernel() != &kPortableKernel)
        return ~by_instruction(~before, data, size);
    return ~by_tables(~before, data, size);
}

}  // namespace batskit
