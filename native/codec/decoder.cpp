#include "codec/decoder.hpp"

#include <cstring>

#include "codec/checksum.hpp"

namespace batskit {
namespace {

// The next block takes over an earlier one's solver, whose lists have already grown to size. That
// matters for short blocks. A thread keeps as many as are interleaved, if each is small.
constexpr size_t kMostSpareSolvers = 32, kLargestSpareSolver = 32768;  // coefficients
thread_local std::vector<Solver> spare_solvers;

Solver spare_or_new_solver() {
    if (spare_solvers.empty()) return Solver();
    Solver solver = std::move(spare_solvers.back());
    spare_solvers.pop_back();
    return solver;
}

const Header& made_by(const Scheme& code, const Header& header) {
    if (!code.made(header)) throw std::invalid_argument("the packet is of another code");
    return header;
}

bool zeros(const uint8_t* first, size_t count) {
    return std::all_of(first, first + count, [](uint8_t value) { return value == 0; });
}

// The 1 of a unit vector, or else null.
const uint8_t* lone_one(const uint8_t* vector, size_t size) {
    const uint8_t* const end = vector + size;
    const uint8_t* const one = std::find_if(vector, end, [](uint8_t value) { return value != 0; });
    return one != end && *one == 1 && zeros(one + 1, size_t(end - one - 1)) ? one : nullptr;
}

}  // namespace

Decoder::Decoder(std::shared_ptr<const Scheme> code, const Header& header)
    : header_(made_by(*code, header)), scheme_(Scheme::for_block(code, header)),
      slots_(header.payload_size), solver_(spare_or_new_solver()) {
    sampler_.start(scheme_->sampling, header.key());
    solver_.reset(scheme_->field, scheme_->checks);
    for (size_t padding = packets(); padding < scheme_->sources.size(); ++padding)
        solver_.know_zero(scheme_->sources[padding]);
    solver_.advance();
}

Decoder::~Decoder() {
    if (spare_solvers.size() < kMostSpareSolvers && solver_.coefficients() <= kLargestSpareSolver)
        spare_solvers.push_back(std::move(solver_));
}

Verdict Decoder::add(const Packet& packet) {
    if (!packet.header.same_block(header_)) return Verdict::kOtherBlock;
    if (announced_) return Verdict::kLate;
    if (done()) return announce();  // an empty block needs no equation

    const uint32_t number = packet.header.batch;
    Batch* batch = find_batch(number);
    if (batch && !batch->span.add(packet)) return Verdict::kRedundant;
    uint8_t coefficients[kMaxBatchSize];
    packet.unpack_coefficients(coefficients);

    // A packet that mixes source packets alone is its own equation, on just their symbols.
    const uint32_t carried = scheme_->sampling.carried(number);
    const bool of_source =
        carried > 0 && zeros(coefficients + carried, header_.batch_size - carried);
    Span<const Symbol> symbols = batch && batch->index[of_source] != kUnopened
                                     ? solver_.symbols_in(batch->index[of_source])
                                     : sampler_.seek(number);
    if (of_source) symbols.last = symbols.first + carried;
    const uint8_t* const equation =
        of_source ? coefficients : equation_of(number, coefficients, symbols.size());
    if (!batch) {
        // A batch takes memory only once it has something to give.
        BatchSpan span(packet.header);
        if (!span.add(packet) || !solver_.could_use(symbols, equation)) return Verdict::kRedundant;
        batch = &batches_.emplace(number, Batch{std::move(span)}).first->second;
    }
    const uint8_t* const one = of_source ? lone_one(coefficients, carried) : nullptr;
    const bool is_useful = one && !solver_.inactivated()
                               ? take_symbol(symbols[size_t(one - coefficients)], packet)
                               : take_equation(batch->index[of_source], symbols, equation, packet);
    if (!is_useful) return Verdict::kRedundant;

    // After inactivation only independent equations are kept, which bounds the memory.
    if (solver_.slot_count() > 3 * scheme_->checks.length() + kMaxBatchSize) solver_.inactivate();
    if (solver_.advance()) solver_.finish();
    const size_t final_steps = done() ? solver_.program().size() : solver_.final_steps();
    run(solver_, final_steps);
    steps_run_ = final_steps;
    return done() ? announce() : Verdict::kUseful;
}

bool Decoder::take_symbol(Symbol symbol, const Packet& packet) {
    if (solver_.determined(symbol)) return false;
    std::memcpy(slots_(symbol), packet.payload(), header_.payload_size);
    solver_.know(symbol);
    return true;
}

bool Decoder::take_equation(uint32_t& index, Span<const Symbol> symbols, const uint8_t* equation,
                            const Packet& packet) {
    if (index == kUnopened) index = solver_.add_batch(symbols);
    const Solver::Slot slot = solver_.add_equation(index, equation);
    if (slot == Solver::kUseless) return false;
    if (borrowing_) {
        slots_.borrow(slot, packet.payload());
    } else {
        std::memcpy(slots_(slot), packet.payload(), header_.payload_size);
        prefetch(slots_(slot + 1), 0, slots_.bytes());  // where the next payload will go
    }
    return true;
}

Decoder::Batch* Decoder::find_batch(uint32_t number) {
    if (!latest_ || latest_number_ != number) {
        const auto found = batches_.find(number);
        latest_ = found == batches_.end() ? nullptr : &found->second;
        latest_number_ = number;
    }
    return latest_;
}

// The packet's coefficients times its batch's generator matrix.
const uint8_t* Decoder::equation_of(uint32_t batch, const uint8_t* coefficients, size_t degree) {
    const size_t rows = header_.batch_size, stride = padded(degree);
    if (generator_batch_ != batch) {
        generator_batch_ = batch;
        generator_.resize(rows * degree + kRowAlignment);
        equation_.resize(stride);
        draw_generator(sampler_.key(), batch, scheme_->field.mask, rows, degree,
                       scheme_->sampling.carried(batch), generator_.data());
    }
    kernel().combine(scheme_->field, coefficients, generator_.data(), degree, rows,
                     equation_.data(), stride);
    return equation_.data();
}

void Decoder::run(const Solver& solver, size_t last_step) {
    solver.program().run(scheme_->field, steps_run_, last_step, slots_.bytes(), slots_);
}

bool Decoder::intact() {
    if (!done()) return false;
    uint32_t checksum = 0;
    for (size_t i = 0, count = packets(), size = header_.payload_size; i < count; ++i) {
        const size_t taken = std::min(size, header_.block_length - i * size);
        checksum = crc32c(slots_(scheme_->sources[i]), taken, checksum);
    }
    intact_ = checksum == header_.block_check;
    return intact_;
}

Decoder::Reading Decoder::read(uint8_t* out) {
    std::vector<uint32_t> missing;
    if (done()) {
        run(solver_, solver_.program().size());
        steps_run_ = solver_.program().size();
    } else {
        // The copy writes only to slots that the solver itself has yet to fill.
        Solver trial = solver_;
        trial.inactivate();
        for (uint32_t i = 0; i < packets(); ++i)
            if (!trial.determined(scheme_->sources[i])) missing.push_back(i);
        trial.finish();
        run(trial, trial.program().size());
    }
    uint32_t checksum = 0;
    auto next_missing = missing.begin();
    for (size_t i = 0, count = packets(), size = header_.payload_size; i < count; ++i) {
        const size_t taken = std::min(size, header_.block_length - i * size);
        if (next_missing != missing.end() && *next_missing == i) {
            std::memset(out + i * size, 0, taken);
            ++next_missing;
        } else {
            const uint8_t* const symbol = slots_(scheme_->sources[i]);
            if (!intact_) checksum = crc32c(symbol, taken, checksum);
            std::memcpy(out + i * size, symbol, taken);
        }
    }
    const bool intact = intact_ || (missing.empty() && checksum == header_.block_check);
    return {std::move(missing), intact};
}

}  // namespace batskit
