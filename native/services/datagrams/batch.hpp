// One batch of a tunnel at one node: the symbols that it knows, and the repair for the others.
//
// Repair row j has the coefficient 1 / (128 + j + i) for symbol i. Every square part of this Cauchy
// matrix is invertible, so any u repair packets give any u missing symbols.
#pragma once

#include <algorithm>
#include <array>

#include "field/kernel.hpp"
#include "services/datagrams/wire.hpp"

namespace batskit::datagrams {

class Batch {
  public:
    const SymbolSet& known() const { return known_; }
    size_t memory() const { return memory_; }
    View symbol(uint32_t index) const { return {symbols_[index].data(), lengths_[index]}; }

    void add_source(uint32_t index, Bytes symbol) {
        if (symbols_.size() <= index) symbols_.resize(index + 1);
        known_.set(index);
        lengths_[index] = uint32_t(symbol.size());
        memory_ += symbol.size();
        symbols_[index] = std::move(symbol);
    }

    // Returns whether it is of use.
    bool add_repair(uint8_t row, const SymbolSet& covered, View payload) {
        const auto same = [&](const Equation& e) { return e.row == row && e.covered == covered; };
        if ((covered & ~known_).none() || equations_.size() == kMostRepairs ||
            payload.size < Piece::kHeaderBytes ||
            std::any_of(equations_.begin(), equations_.end(), same))
            return false;
        equations_.push_back({row, covered, Bytes(payload.data, payload.data + payload.size)});
        memory_ += payload.size;
        return true;
    }

    // Returns the symbols that the repair so far gives.
    SymbolSet solve() {
        const SymbolSet before = known_;
        for (size_t first = 0; first < equations_.size(); ++first) {
            const Equation& model = equations_[first];
            const size_t missing = (model.covered & ~known_).count();
            if (missing == 0 || missing > equations_.size() - first) continue;
            std::vector<const Equation*> alike;
            for (size_t i = first; i < equations_.size() && alike.size() < missing; ++i)
                if (equations_[i].covered == model.covered &&
                    equations_[i].payload.size() == model.payload.size())
                    alike.push_back(&equations_[i]);
            if (alike.size() == missing) solve_from(alike);
        }
        return known_ & ~before;
    }

    // The payloads of `count` repair packets, from row `first` on, over known symbols.
    std::vector<Bytes> repair(const SymbolSet& covered, uint32_t first, uint32_t count) {
        const std::vector<uint32_t> columns = listed(covered);
        size_t length = 0;
        for (const uint32_t index : columns) length = std::max<size_t>(length, lengths_[index]);
        std::vector<const uint8_t*> inputs;
        for (const uint32_t index : columns) inputs.push_back(padded_symbol(index, length));
        Bytes matrix;
        for (uint32_t row = first; row < first + count; ++row)
            for (const uint32_t index : columns) matrix.push_back(coefficient(row, index));
        return multiply({matrix.data(), count, columns.size(), columns.size()}, inputs, length);
    }

    static std::vector<uint32_t> listed(const SymbolSet& set) {
        std::vector<uint32_t> indices;
        for (uint32_t index = 0; index < kMostSymbols; ++index)
            if (set[index]) indices.push_back(index);
        return indices;
    }

  private:
    struct Equation {
        uint8_t row;
        SymbolSet covered;
        Bytes payload;
    };

    static const Field& field() {
        static const Field& bytes = Field::of(256);
        return bytes;
    }

    static uint8_t coefficient(uint32_t row, uint32_t index) {
        return field().inverse[(kMostSymbols + row % kMostRepairs) ^ index];
    }

    static std::vector<Bytes> multiply(const Matrix& matrix,
                                       const std::vector<const uint8_t*>& inputs, size_t length) {
        std::vector<Bytes> products(matrix.rows, Bytes(length));
        std::vector<uint8_t*> outputs;
        for (Bytes& product : products) outputs.push_back(product.data());
        kernel().multiply(field(), matrix, inputs.data(), outputs.data(), length);
        return products;
    }

    const uint8_t* padded_symbol(uint32_t index, size_t length) {
        Bytes& symbol = symbols_[index];
        if (symbol.size() < length) {
            memory_ += length - symbol.size();
            symbol.resize(length);
        }
        return symbol.data();
    }

    // Exchanges each missing symbol for one equation's payload, which leaves the rows that give it.
    void solve_from(const std::vector<const Equation*>& equations) {
        const std::vector<uint32_t> columns = listed(equations[0]->covered);
        const size_t length = equations[0]->payload.size(), stride = padded(columns.size());
        Bytes rows(equations.size() * stride);
        for (size_t row = 0; row < equations.size(); ++row)
            for (size_t column = 0; column < columns.size(); ++column)
                rows[row * stride + column] = coefficient(equations[row]->row, columns[column]);
        std::vector<const uint8_t*> inputs;
        std::vector<uint32_t> missing;
        for (size_t column = 0; column < columns.size(); ++column) {
            if (known_[columns[column]]) {
                inputs.push_back(padded_symbol(columns[column], length));
                continue;
            }
            kernel().exchange(field(), rows.data(), stride, equations.size(), missing.size(),
                              column);
            inputs.push_back(equations[missing.size()]->payload.data());
            missing.push_back(columns[column]);
        }
        std::vector<Bytes> found =
            multiply({rows.data(), missing.size(), columns.size(), stride}, inputs, length);
        for (size_t i = 0; i < missing.size(); ++i) {
            const std::optional<Piece> piece = read_as<Piece>({found[i].data(), length});
            if (!piece) continue;  // the sender's repair was not of these symbols
            found[i].resize(Piece::kHeaderBytes + piece->data.size);
            add_source(missing[i], std::move(found[i]));
        }
    }

    SymbolSet known_;
    std::vector<Bytes> symbols_;  // which may have been padded beyond their lengths
    std::array<uint32_t, kMostSymbols> lengths_{};
    std::vector<Equation> equations_;
    size_t memory_ = 0;
};

}  // namespace batskit::datagrams
