// Packets to one block: the solver decides, and the decoder follows it on the payloads.
#pragma once

#include <unordered_map>

#include "codec/scheme.hpp"
#include "codec/slots.hpp"
#include "codec/span.hpp"
#include "solver/solver.hpp"

namespace batskit {

enum class Verdict { kUseful, kSolved, kRedundant, kLate, kOtherBlock };

class Decoder {
  public:
    // Decodes the block that `header` names. Throws unless the code could have made it.
    Decoder(std::shared_ptr<const Scheme> code, const Header& header);
    ~Decoder();

    Verdict add(const Packet& packet);

    // Runs `work`, during which the packets given to `add` must stay where they are. Their
    // payloads are then read in place, and copied at the end only if the block is still unsolved.
    template <class Work>
    void without_copies(Work&& work) {
        // The kernels read whole lines, which a shorter payload does not hold.
        borrowing_ = slots_.bytes() == header_.payload_size;
        try {
            work();
        } catch (...) {
            stop_borrowing();
            throw;
        }
        stop_borrowing();
    }

    bool done() const { return solver_.solved(); }
    const Header& header() const { return header_; }
    uint32_t packets() const { return uint32_t(scheme_->packets_in(header_)); }
    uint32_t inactivations() const { return solver_.inactivations(); }
    // At least this many more packets are needed.
    uint32_t shortfall() const { return solver_.shortfall(); }

    struct Reading {
        std::vector<uint32_t> missing;  // the source packets that are unknown, and were left zero
        bool intact;                    // all are known, and the block's checksum holds
    };

    // Writes `block_length` bytes.
    Reading read(uint8_t* out);
    // Whether the block is solved, and its checksum holds.
    bool intact();

  private:
    static constexpr uint32_t kUnopened = UINT32_MAX;

    struct Batch {
        BatchSpan span;
        // In the solver: for the equations on its whole hand, and on its source packets alone.
        uint32_t index[2] = {kUnopened, kUnopened};
    };

    Batch* find_batch(uint32_t number);
    const uint8_t* equation_of(uint32_t batch, const uint8_t* coefficients, size_t degree);
    // Each returns whether the packet was of use.
    bool take_symbol(Symbol symbol, const Packet& packet);
    bool take_equation(uint32_t& index, Span<const Symbol> symbols, const uint8_t* equation,
                       const Packet& packet);
    Verdict announce() {
        announced_ = true;
        return Verdict::kSolved;
    }
    void stop_borrowing() {
        borrowing_ = false;
        slots_.return_loans(/*keep_copies=*/!done());
    }
    void run(const Solver& solver, size_t last_step);

    Header header_;
    std::shared_ptr<const Scheme> scheme_;
    Slots slots_;
    Sampler sampler_;
    Solver solver_;
    size_t steps_run_ = 0;
    bool announced_ = false, borrowing_ = false;
    bool intact_ = false;  // the block's checksum has been seen to hold
    std::unordered_map<uint32_t, Batch> batches_;

    Batch* latest_ = nullptr;  // which the next packet is most likely of too
    uint32_t latest_number_ = 0;

    std::optional<uint32_t> generator_batch_;
    std::vector<uint8_t> generator_, equation_;
};

}  // namespace batskit
