#include <algorithm>
#include <stdexcept>

#include "analysis/recursions.hpp"

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

namespace batskit {

#if defined(__SSE2__)
FlushToZero::FlushToZero() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | 0x8040); }
FlushToZero::~FlushToZero() { _mm_setcsr(saved_); }
#else
FlushToZero::FlushToZero() = default;
FlushToZero::~FlushToZero() = default;
#endif

// Dropping one of the a things at random leaves an overlap of i, or takes one off i + 1.
Table overlaps(const double* weights, size_t count, size_t size) {
    const FlushToZero flush;
    Table table(size + 1, count);
    std::copy_n(weights, std::min(count, size + 1), table[size]);
    for (size_t a = size; a > 0; --a) {
        const double *from = table[a], share = 1.0 / double(a);
        for (size_t i = 0; i < std::min(count, a); ++i) {
            const double above = i + 1 < count ? from[i + 1] * double(i + 1) : 0.0;
            table[a - 1][i] = (from[i] * double(a - i) + above) * share;
        }
    }
    return table;
}

std::vector<double> overlaps_transposed(TableView gradient) {
    const FlushToZero flush;
    std::vector<double> sum(gradient.columns);
    for (size_t a = 0; a < gradient.rows; ++a) {
        const double share = a ? 1.0 / double(a) : 0.0;
        for (size_t i = std::min(gradient.columns, a + 1); i-- > 0;) {
            const double below = i ? sum[i - 1] * double(i) : 0.0;
            sum[i] = (sum[i] * double(a - i) + below) * share + gradient[a][i];
        }
    }
    return sum;
}

namespace {

// Columns move independently, so a few at a time stay in registers and in the first cache.
constexpr size_t kTileWidth = 16;

struct alignas(64) TileRow {
    double lanes[kTileWidth];
};
using Tile = std::vector<TileRow>;

// Wider registers change no result, since each lane still adds in the same order.
#if defined(BATSKIT_X86) && defined(__GLIBC__) && !defined(__clang__)
#define BATSKIT_ALSO_AVX2 __attribute__((flatten, target_clones("avx2", "default")))
#else
#define BATSKIT_ALSO_AVX2
#endif

// In place: each row is written only after the last read of it.
template <bool Backward>
void move_once(Tile& tile, TableView band) {
    for (size_t step = 0; step < band.rows; ++step) {
        const size_t x = Backward ? step : band.rows - 1 - step;
        const double stays = band[x][0];
        double sum[kTileWidth];
        for (size_t lane = 0; lane < kTileWidth; ++lane) sum[lane] = stays * tile[x].lanes[lane];
        for (size_t i = 1; i < std::min(band.columns, band.rows - step); ++i) {
            const size_t other = Backward ? x + i : x - i;
            const double chance = band[Backward ? x : other][i];
            for (size_t lane = 0; lane < kTileWidth; ++lane)
                sum[lane] += chance * tile[other].lanes[lane];
        }
        for (size_t lane = 0; lane < kTileWidth; ++lane) tile[x].lanes[lane] = sum[lane];
    }
}

BATSKIT_ALSO_AVX2 void release_into(Table& result, Tile& tile, TableView state, TableView band,
                                    TableView shares, size_t shift, bool backward) {
    for (size_t first = 0; first < state.columns; first += kTileWidth) {
        const size_t terms = shift ? std::min(shares.rows, state.columns - first) : shares.rows;
        // Visits the tile's cells whose column, moved on by k batches, is still in the table.
        const auto each = [&](size_t k, auto&& visit) {
            const size_t column = first + k * shift;
            const size_t lanes = std::min(kTileWidth, state.columns - column);
            for (size_t x = 0; x < state.rows; ++x)
                for (size_t lane = 0; lane < lanes; ++lane)
                    visit(tile[x].lanes[lane], x, column + lane);
        };
        std::fill(tile.begin(), tile.end(), TileRow{});
        if (backward) {
            for (size_t k = terms; k-- > 0;) {
                move_once<true>(tile, band);
                each(k,
                     [&](double& cell, size_t x, size_t c) { cell += shares[k][c] * state[x][c]; });
            }
            each(0, [&](double& cell, size_t x, size_t c) { result[x][c] = cell; });
        } else {
            each(0, [&](double& cell, size_t x, size_t c) { cell = state[x][c]; });
            for (size_t k = 0; k < terms; ++k) {
                if (k) move_once<false>(tile, band);
                each(k, [&](double& cell, size_t x, size_t c) {
                    result[x][c] += shares[k][c] * cell;
                });
            }
        }
    }
}

}  // namespace

Table release(TableView state, TableView band, TableView shares, size_t shift, bool backward) {
    if (band.rows != state.rows || band.columns == 0 || shares.columns != state.columns ||
        shift > 1)
        throw std::invalid_argument("the tables do not fit together");
    const FlushToZero flush;
    Table result(state.rows, state.columns);
    Tile tile(state.rows);
    release_into(result, tile, state, band, shares, shift, backward);
    return result;
}

}  // namespace batskit
