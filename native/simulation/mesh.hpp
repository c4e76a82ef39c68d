// The coefficients of batches on their way through an acyclic network.
#pragma once

#include <cstring>
#include <stdexcept>
#include <vector>

#include "field/tableau.hpp"
#include "random.hpp"

namespace batskit {

// Packets that one node sends for each batch, and the nodes that may hear them.
struct Broadcast {
    uint32_t sender, packets;
    uint32_t units;  // so many of the first are the source's own, and the others are combinations
    std::vector<uint32_t> hearers;
    std::vector<double> losses;
};

// Node 0 is the source. Each broadcast must come after all those that its sender hears.
class Mesh {
  public:
    Mesh(const Field& field, uint32_t batch_size, uint32_t nodes, std::vector<Broadcast> sent)
        : field_(field), size_(batch_size), stride_(padded(batch_size)), nodes_(nodes),
          sent_(std::move(sent)) {
        uint64_t units = 0;
        for (const Broadcast& one : sent_) {
            units += one.units;
            bool fits = one.sender < nodes && one.hearers.size() == one.losses.size();
            for (const uint32_t hearer : one.hearers)
                fits &= hearer < nodes && hearer != one.sender;
            if (!fits || units > size_) throw std::invalid_argument("a link does not fit the mesh");
        }
        if (nodes < 1 || size_ < 1) throw std::invalid_argument("the mesh is empty");
        for (Node& node : nodes_) node.rows.resize(size_ * stride_);
        for (size_t i = 0; i < size_; ++i) nodes_[0].rows[i * stride_ + i] = 1;
    }

    // By node and rank, how many of these batches arrived so. Each rests on the seed and its
    // number.
    std::vector<uint64_t> count_ranks(uint64_t seed, uint64_t first, uint64_t batches) {
        std::vector<uint64_t> counts(nodes_.size() * (size_ + 1));
        for (uint64_t batch = first; batch < first + batches; ++batch) {
            carry(derive(mix(seed), batch));
            for (size_t node = 0; node < nodes_.size(); ++node)
                ++counts[node * (size_ + 1) + rank(node)];
        }
        return counts;
    }

  private:
    struct Node {
        std::vector<uint8_t> rows;  // the independent vectors that it has heard
        Tableau span;
    };

    size_t rank(size_t node) const { return node ? nodes_[node].span.rank() : size_; }

    void carry(uint64_t key) {
        for (Node& node : nodes_) node.span.reset(field_, size_);
        std::vector<uint8_t> factors(size_), mixed(stride_);
        size_t unit = 0;
        for (size_t index = 0; index < sent_.size(); ++index) {
            const Broadcast& one = sent_[index];
            const uint8_t* const held = nodes_[one.sender].rows.data();
            const size_t count = rank(one.sender);
            // Streams of their own let schedules that differ in one link meet the same luck.
            Random luck(derive(key, 2 * index)), coefficients(derive(key, 2 * index + 1));
            for (uint32_t packet = 0; count && packet < one.packets; ++packet) {
                const uint8_t* vector = packet < one.units ? held + unit++ * stride_ : nullptr;
                for (size_t i = 0; i < one.hearers.size(); ++i) {
                    const bool is_lost = double(luck.next() >> 11) * 0x1p-53 < one.losses[i];
                    if (is_lost || rank(one.hearers[i]) == size_) continue;
                    if (!vector) {
                        coefficients.fill(factors.data(), count, field_.mask);
                        kernel().combine(field_, factors.data(), held, stride_, count, mixed.data(),
                                         stride_);
                        vector = mixed.data();
                    }
                    Node& node = nodes_[one.hearers[i]];
                    if (node.span.add(vector))
                        std::memcpy(&node.rows[(node.span.rank() - 1) * stride_], vector, stride_);
                }
            }
        }
    }

    const Field& field_;
    const size_t size_, stride_;
    std::vector<Node> nodes_;
    const std::vector<Broadcast> sent_;
};

}  // namespace batskit
