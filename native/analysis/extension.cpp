// Lemma 6 of the paper. A state (t, s) has t checks met twice or more and s checks met once.
// The weight of a move does not depend on the size a of the stopping set, but for the factor
// v - a, so many sizes ride through the recursion side by side.
#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>

#include "analysis/recursions.hpp"

namespace batskit {
namespace {

using Lanes = std::array<double, kStoppingSizesPerCall>;
using Polynomial = std::vector<double>;

// One more symbol opens `once` checks with one edge and `twice` with more, and meets `again`
// checks that had one edge.
struct Move {
    uint32_t once, twice, again;
    Polynomial ways;  // by the number of its edges that go to checks already met twice
};

Table binomials(size_t largest, size_t depth) {
    Table choose(largest + 1, depth + 1);
    for (size_t n = 0; n <= largest; ++n) {
        choose[n][0] = 1;
        for (size_t k = 1; n && k <= depth; ++k)
            choose[n][k] = choose[n - 1][k] + choose[n - 1][k - 1];
    }
    return choose;
}

// Times (1 + x)^sockets less its terms below x^fewest, cut to the same length.
Polynomial times_check(const Polynomial& polynomial, const double* sockets_choose, size_t fewest) {
    Polynomial product(polynomial.size());
    for (size_t i = 0; i < product.size(); ++i)
        for (size_t j = fewest; i + j < product.size(); ++j)
            product[i + j] += polynomial[i] * sockets_choose[j];
    return product;
}

std::vector<Move> list_moves(uint32_t l, uint32_t r, Table& choose) {
    std::vector<Move> moves;
    for (uint32_t once = 1; once <= l; ++once) {
        Polynomial met_again(l - once + 1);
        met_again[0] = std::pow(r, once) * once;
        for (uint32_t again = 0; once + again <= l; ++again) {
            Polynomial opened = met_again;
            for (uint32_t twice = 0; once + again + 2 * twice <= l; ++twice) {
                Polynomial ways(opened.rbegin(), opened.rend() - (again + 2 * twice));
                for (double& way : ways) way *= choose[once + twice][twice];
                moves.push_back({once, twice, again, ways});
                opened = times_check(opened, choose[r], 2);
            }
            met_again = times_check(met_again, choose[r - 1], 1);
        }
    }
    return moves;
}

class States {
  public:
    explicit States(size_t checks)
        : checks_(checks), lanes_((checks + 1) * (checks + 2) / 2), live_(lanes_.size()) {}

    Lanes& touch(size_t t, size_t s) {
        const size_t index = t * (2 * checks_ + 3 - t) / 2 + s;
        if (!live_[index]) lanes_[index].fill(0);
        live_[index] = true;
        return lanes_[index];
    }

    template <class Visit>
    void drain(Visit&& visit) {
        size_t index = 0;
        for (size_t t = 0; t <= checks_; ++t)
            for (size_t s = 0; t + s <= checks_; ++s, ++index)
                if (live_[index]) visit(t, s, lanes_[index]);
        std::fill(live_.begin(), live_.end(), false);
    }

  private:
    size_t checks_;
    std::vector<Lanes> lanes_;
    std::vector<uint8_t> live_;
};

}  // namespace

Table extend_stopping_sets(uint32_t length, uint32_t l, uint32_t r, uint32_t first,
                           TableView start) {
    if (l < 1 || r <= l || l > 64 || length > 8192 || length * l % r || first < 1 ||
        start.rows > kStoppingSizesPerCall || start.columns != length * l / r + 1 ||
        first + start.rows > length + 1)
        throw std::invalid_argument("the start does not fit the ensemble");
    const FlushToZero flush;
    const size_t checks = length * l / r;
    Table choose = binomials(length * l, l);
    const std::vector<Move> moves = list_moves(l, r, choose);
    Table result(start.rows, checks + 1);
    States now(checks), next(checks);

    for (size_t v = first; v <= length; ++v) {
        if (v - first < start.rows)
            for (size_t t = 0; t <= checks; ++t)
                if (start[v - first][t] > 0 && t * r >= v * l)
                    now.touch(t, 0)[v - first] = start[v - first][t];
        Lanes total{}, added;
        const double placements = v < length ? choose[(length - v) * l][l] : 1.0;
        for (size_t i = 0; i < added.size(); ++i)
            added[i] = (double(v + 1) - double(first + i)) / placements;

        now.drain([&](size_t t, size_t s, const Lanes& held) {
            Lanes source;
            for (size_t i = 0; i < held.size(); ++i) {
                total[i] += held[i];
                source[i] = held[i] * added[i];
            }
            const double* const spare_choose = choose[t * r + s - v * l];
            for (const Move& move : moves) {
                double weight = 0;
                for (size_t tau = 0; tau < move.ways.size(); ++tau)
                    weight += move.ways[tau] * spare_choose[tau];
                weight *= choose[checks - t - s][move.once + move.twice] * choose[s][move.again];
                if (weight == 0) continue;
                const size_t met_once = s - move.again + move.once;
                weight /= double(met_once);
                Lanes& target = next.touch(t + move.twice + move.again, met_once);
                for (size_t i = 0; i < source.size(); ++i) target[i] += weight * source[i];
            }
        });
        for (size_t i = 0; i < start.rows && first + i <= v; ++i)
            if (v - first - i <= checks) result[i][v - first - i] = total[i];
        std::swap(now, next);
    }
    return result;
}

}  // namespace batskit
