// The receiver's decoding of a block, played through at the sender on the coefficients alone.
//
// Links that top up each batch deliver just the span that was sent. So the sender can tell
// beforehand which packets will be of use, and when the block will be whole.
#pragma once

#include "codec/decoder.hpp"
#include "io/datagrams.hpp"

namespace batskit::files {

class Rehearsal {
  public:
    Rehearsal(std::shared_ptr<const Scheme> code, Header header, uint32_t packets)
        : packet_{shrunk(header, packets), nullptr, 0}, decoder_(std::move(code), packet_.header),
          bytes_(packet_.header.packet_size()) {
        packet_.bytes = bytes_.data();
    }

    bool done() const { return done_; }

    // How many of a batch's first packets are of use.
    uint32_t useful_packets(uint32_t batch) {
        Header& header = packet_.header;
        header.batch = batch;
        uint8_t* const coefficients = bytes_.data() + header.size();
        uint32_t count = 0;
        for (; count < header.batch_size && !done_; ++count) {
            const size_t bit = count * header.field_bits;
            std::fill_n(coefficients, header.coefficient_bytes(), 0);
            coefficients[bit / 8] = uint8_t(1 << bit % 8);
            const Verdict verdict = decoder_.add(packet_);
            if (verdict == Verdict::kRedundant) break;
            done_ = verdict == Verdict::kSolved;
        }
        return count;
    }

  private:
    // The same block with payloads of one byte, which has the same batches.
    static Header shrunk(Header header, uint32_t packets) {
        header.payload_size = 1;
        header.block_length = packets;
        return header;
    }

    Packet packet_;
    Decoder decoder_;
    Bytes bytes_;
    bool done_ = false;
};

}  // namespace batskit::files
