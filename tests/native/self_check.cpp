// Every kernel of this processor, without Python: against long multiplication, and on a whole
// block whose packets must have the same checksum on every machine. The portable kernel also
// stands for the CRC and the HMAC without their special instructions.
#include <cstdio>

#include "codec/recoder.hpp"
#include "processor.hpp"
#include "sample_code.hpp"
#include "secure/hmac.hpp"

using namespace batskit;

namespace {

constexpr uint32_t kPacketsChecksum = 0x16498249, kTagsChecksum = 0x72C4D230;

uint8_t long_product(unsigned a, unsigned b, unsigned bits) {
    const unsigned modulus = bits == 8 ? 0x11D : bits == 4 ? 0x13 : bits == 2 ? 0x7 : 0x3;
    unsigned product = 0;
    for (; b; b >>= 1, a = (a << 1) ^ (a >> (bits - 1) ? modulus : 0)) product ^= b & 1 ? a : 0;
    return uint8_t(product);
}

bool multiplies(const Field& field, size_t rows, size_t columns, size_t bytes) {
    Random random(bytes);
    Bytes matrix(rows * columns);
    random.fill(matrix.data(), matrix.size(), field.mask);
    std::vector<Bytes> inputs(columns, Bytes(bytes)), outputs(rows, Bytes(bytes));
    for (Bytes& input : inputs) random.fill(input.data(), bytes, 255);
    kernel().multiply(field, {matrix.data(), rows, columns, columns}, places(inputs).data(),
                      places(outputs).data(), bytes);
    for (size_t r = 0; r < rows; ++r)
        for (size_t i = 0; i < bytes; ++i) {
            for (size_t c = 0; c < columns; ++c)
                for (unsigned shift = 0; shift < 8; shift += field.bits)
                    outputs[r][i] ^= long_product((inputs[c][i] >> shift) & field.mask,
                                                  matrix[r * columns + c], field.bits)
                                     << shift;
            if (outputs[r][i]) return false;
        }
    return true;
}

// Through a relay that loses a packet of each batch. Adds the packets to `seen`.
bool carries_a_block(const Field& field, Bytes& seen) {
    const auto code = sample_code(field);
    Bytes data(kSamplePackets * 101), copy(data.size());
    Random(1).fill(data.data(), data.size(), 255);
    Encoder encoder(code, data.data(), data.size(), 101, 2, 3, std::nullopt);
    Decoder decoder(code, encoder.header());
    for (uint32_t batch = 0; batch < 100 && !decoder.done(); ++batch) {
        std::vector<Bytes> sent = batch_of(encoder, batch), relayed = sent;
        sent.pop_back();
        recode(parsed(sent), 4, false, places(relayed).data(), relayed.size());
        for (const Packet& packet : parsed(relayed)) decoder.add(packet);
        for (const Bytes& packet : relayed)
            seen.insert(seen.end(), packet.begin(), packet.end() - 4);
    }
    decoder.read(copy.data());
    return decoder.done() && copy == data;
}

#if defined(BATSKIT_SOCKETS)
// Three messages of every length up to 299. The checksum of their tags is that of Python's hmac.
bool authenticates() {
    Bytes text(302), seen;
    for (size_t i = 0; i < text.size(); ++i) text[i] = uint8_t(i * i);
    const Hmac hmac({'k', 'e', 'y'});
    for (size_t size = 0; size < 300; ++size)
        for (const Hmac::Tag& tag :
             hmac.tags({{&text[0], size}, {&text[1], size}, {&text[2], size}}))
            seen.insert(seen.end(), tag.begin(), tag.end());
    return crc32c(seen.data(), seen.size()) == kTagsChecksum;
}
#endif

}  // namespace

int main() {
    std::printf("instructions for CRC: %s; for SHA: %s\n", has_crc_instructions() ? "yes" : "no",
                has_sha_instructions() ? "yes" : "no");
    bool all_right = true;
    for (const Kernel* kernel : available_kernels()) {
        use_kernel(kernel->name);
        bool right = true;
        Bytes seen;
        for (const unsigned size : {2, 4, 16, 256}) {
            for (const size_t bytes : {1, 15, 16, 17, 32, 63, 64, 65, 257, 1024, 1100})
                for (size_t rows = 1; rows < 14; ++rows)
                    right &= multiplies(Field::of(size), rows, 1 + (bytes + rows) % 5, bytes);
            right &= carries_a_block(Field::of(size), seen);
        }
#if defined(BATSKIT_SOCKETS)
        right &= authenticates();
#endif
        const uint32_t checksum = crc32c(seen.data(), seen.size());
        all_right &= right &= checksum == kPacketsChecksum;
        std::printf("%s: %s (packets %08x)\n", kernel->name, right ? "right" : "WRONG", checksum);
    }
    return !all_right;
}
