// A code as the codec needs it, and how a block of some length is laid out on it.
#pragma once

#include <memory>
#include <stdexcept>
#include <vector>

#include "codec/packet.hpp"
#include "graph/sampler.hpp"
#include "solver/systematic.hpp"

namespace batskit {

class Scheme {
  public:
    // A short block of at most this many packets is coded densely, without the precode.
    static constexpr uint32_t kDenseLimit = 256;

    const Field& field;
    const Checks checks;
    const SamplingRule sampling;
    const uint32_t batch_size, id;
    const std::vector<Symbol> sources;  // the symbol that carries each source packet
    const bool systematic;              // the first batches are the source packets as they are

    Scheme(const Field& field, Checks precode, SamplingRule rule, uint32_t packets,
           uint32_t batch_size, uint32_t id)
        : field(field), checks(std::move(precode)), sampling(std::move(rule)),
          batch_size(batch_size), id(id), sources(source_columns(field, checks, packets)),
          systematic(sampling.source_packets > 0) {
        if (8 % field.bits || batch_size < 1 || batch_size > kMaxBatchSize ||
            sampling.symbols != checks.length() || sources.size() != packets || packets < 1 ||
            (systematic && (checks.count() > 0 || sampling.source_size != batch_size)))
            throw std::invalid_argument("the parts of the code do not fit together");
        Solver solver;
        solver.reset(field, checks);
        for (const Symbol symbol : sources) solver.know(symbol);
        solver.inactivate();
        solver.finish();
        precoder_ = solver.program();
    }

    // The steps from the source symbols to all the others.
    const Program& precoder() const { return precoder_; }

    uint64_t packets_in(const Header& header) const {
        return (uint64_t(header.block_length) + header.payload_size - 1) / header.payload_size;
    }

    // Whether this code could have made the packet.
    bool made(const Header& header) const {
        return header.code == id && header.field_bits == field.bits &&
               header.batch_size == batch_size && packets_in(header) <= sources.size();
    }

    // The payload size for a block, such that a short block costs in proportion to its length.
    uint32_t payload_for(uint64_t length, uint32_t packet_size) const {
        const uint64_t count = sources.size();
        if (packet_size < 1 || packet_size > kMaxPayload || length > count * packet_size ||
            length > UINT32_MAX)
            throw std::invalid_argument("the block does not fit the code");
        if (length < packet_size) return uint32_t(std::max<uint64_t>(length, 1));
        if (length <= uint64_t(kDenseLimit) * packet_size) return packet_size;
        return uint32_t((length + count - 1) / count);
    }

    // The scheme that codes a block: this one, or a dense one if the block is short. A systematic
    // code has no source batches for the zeros that fill a block up.
    static std::shared_ptr<const Scheme> for_block(std::shared_ptr<const Scheme> code,
                                                   const Header& header) {
        const uint32_t count = uint32_t(std::max<uint64_t>(code->packets_in(header), 1));
        const bool is_dense = count <= kDenseLimit;
        if (count == code->sources.size() || !(is_dense || code->systematic)) return code;
        SamplingRule rule =
            is_dense
                ? SamplingRule(count, {count}, {uint64_t(1) << SamplingRule::kWeightBits}, false)
                : code->sampling;
        if (code->systematic) rule = rule.systematic(count, code->batch_size);
        const uint32_t symbols = rule.symbols;
        return std::make_shared<Scheme>(code->field, Checks::none(symbols), std::move(rule),
                                        symbols, code->batch_size, code->id);
    }

  private:
    Program precoder_;
};

}  // namespace batskit
