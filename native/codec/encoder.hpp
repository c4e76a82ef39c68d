// One block to its batches.
#pragma once

#include <cstring>

#include "codec/checksum.hpp"
#include "codec/scheme.hpp"
#include "codec/slots.hpp"

namespace batskit {

class Encoder {
  public:
    Encoder(std::shared_ptr<const Scheme> code, const uint8_t* data, size_t length,
            uint32_t packet_size, uint64_t transfer, uint32_t block, std::optional<Digest> digest)
        : header_{code->field.bits,
                  0,
                  code->batch_size,
                  code->payload_for(length, packet_size),
                  uint32_t(length),
                  code->id,
                  transfer,
                  block,
                  0,
                  crc32c(data, length),
                  digest},
          scheme_(Scheme::for_block(code, header_)), slots_(header_.payload_size) {
        const size_t size = header_.payload_size;
        for (const Symbol symbol : scheme_->sources) {
            const size_t taken = std::min(length, size);
            std::fill(std::copy_n(data, taken, slots_(symbol)), slots_(symbol) + size, 0);
            data += taken;
            length -= taken;
        }
        const Program& precoder = scheme_->precoder();
        precoder.run(scheme_->field, 0, precoder.size(), slots_.bytes(), slots_);
        sampler_.start(scheme_->sampling, header_.key());
    }
    Encoder(const Encoder&) = delete;

    const Header& header() const { return header_; }
    uint32_t packets() const { return uint32_t(scheme_->packets_in(header_)); }

    // The batches that hold the source packets as they are: none, unless the code is systematic.
    uint32_t source_batches() const { return scheme_->sampling.source_batches(); }
    // How many of a batch's first packets are source packets. All others are repair.
    uint32_t source_packets(uint32_t batch) const { return scheme_->sampling.carried(batch); }
    uint32_t degree(uint32_t batch) { return uint32_t(symbols_of(batch).size()); }

    // Fills the batch's first packets, or all of them, each of `header().packet_size()` bytes.
    void write_batch(uint32_t batch, uint8_t* const* packets, uint32_t most = kMaxBatchSize) {
        const Span<const Symbol> symbols = symbols_of(batch);
        const size_t rows = std::min(header_.batch_size, most);
        const size_t carried = std::min<size_t>(source_packets(batch), rows);
        header_.batch = batch;
        uint8_t* payloads[kMaxBatchSize];
        for (size_t row = 0; row < rows; ++row) {
            header_.write(packets[row]);
            uint8_t* const coefficients = packets[row] + header_.size();
            payloads[row] = std::fill_n(coefficients, header_.coefficient_bytes(), 0);
            const size_t bit = row * header_.field_bits;
            coefficients[bit / 8] = uint8_t(1 << bit % 8);
        }
        for (size_t row = 0; row < carried; ++row)
            std::memcpy(payloads[row], slots_(symbols[row]), header_.payload_size);
        if (carried < rows) combine(batch, symbols, carried, rows, payloads);
        for (size_t row = 0; row < rows; ++row) seal(packets[row], header_.packet_size());
    }

  private:
    // The sampler would go through its whole epoch again to repeat a batch.
    Span<const Symbol> symbols_of(uint32_t batch) {
        if (!latest_ || latest_->first != batch) latest_.emplace(batch, sampler_.seek(batch));
        return latest_->second;
    }

    // Writes the payloads of the batch's packets [carried, rows).
    void combine(uint32_t batch, Span<const Symbol> symbols, size_t carried, size_t rows,
                 uint8_t* const* payloads) {
        const size_t degree = symbols.size();
        inputs_.resize(degree);
        for (size_t i = 0; i < degree; ++i) {
            inputs_[i] = slots_(symbols[i]);
            prefetch(inputs_[i], 0, 4 * kLine);  // the kernel asks for the rest in good time
        }
        generator_.resize(rows * degree);
        draw_generator(sampler_.key(), batch, scheme_->field.mask, rows, degree, carried,
                       generator_.data());
        kernel().multiply(scheme_->field,
                          {generator_.data() + carried * degree, rows - carried, degree, degree},
                          inputs_.data(), payloads + carried, header_.payload_size);
    }

    Header header_;
    std::shared_ptr<const Scheme> scheme_;
    Slots slots_;
    Sampler sampler_;
    std::optional<std::pair<uint32_t, Span<const Symbol>>> latest_;
    std::vector<uint8_t> generator_;
    std::vector<const uint8_t*> inputs_;
};

}  // namespace batskit
