// Matrix times packets against ISA-L's ec_encode_data: 16 packets of 1024 bytes from 14.
// Prints "name GB/s" for each, counting one byte for each multiply-add.
#include "field/kernel.hpp"

#include <isa-l/erasure_code.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstring>
#include <functional>

#include "random.hpp"

using namespace batskit;

namespace {

constexpr size_t kRows = 16, kColumns = 14, kBytes = 1024, kCalls = 2000, kRounds = 40;

struct Contender {
    std::string name;
    std::function<void()> call;
    double best = 0;
};

double gigabytes_per_second(const std::function<void()>& call) {
    const auto start = std::chrono::steady_clock::now();
    for (size_t i = 0; i < kCalls; ++i) call();
    const std::chrono::duration<double> time = std::chrono::steady_clock::now() - start;
    return kCalls * kRows * kColumns * kBytes / time.count() / 1e9;
}

}  // namespace

int main() {
    alignas(64) static uint8_t inputs[kColumns][kBytes], outputs[kRows][kBytes],
        expected[kRows][kBytes], matrix[kRows * kColumns], tables[32 * kRows * kColumns];
    uint8_t *in[kColumns], *out[kRows];
    Random random(1);
    random.fill(matrix, sizeof matrix, 255);
    for (size_t i = 0; i < kColumns; ++i) random.fill(in[i] = inputs[i], kBytes, 255);
    for (size_t i = 0; i < kRows; ++i) out[i] = outputs[i];
    ec_init_tables(kColumns, kRows, matrix, tables);  // not timed, though each batch would need it

    std::vector<Contender> contenders{
        {"isal", [&] { ec_encode_data(kBytes, kColumns, kRows, tables, in, out); }}};
#if defined(BATSKIT_X86)
    if (__builtin_cpu_supports("avx2"))
        contenders.push_back(
            {"isal-avx2", [&] { ec_encode_data_avx2(kBytes, kColumns, kRows, tables, in, out); }});
#endif
    for (const Kernel* kernel : available_kernels())
        if (kernel != &kPortableKernel)
            contenders.push_back({kernel->name, [&, kernel] {
                                      kernel->multiply(Field::of(256),
                                                       {matrix, kRows, kColumns, kColumns}, in, out,
                                                       kBytes);
                                  }});

    contenders[0].call();
    std::memcpy(expected, outputs, sizeof outputs);
    for (size_t round = 0; round < kRounds; ++round)
        for (Contender& contender : contenders) {
            std::memset(outputs, 0, sizeof outputs);
            contender.best = std::max(contender.best, gigabytes_per_second(contender.call));
            if (std::memcmp(expected, outputs, sizeof outputs)) {
                std::fprintf(stderr, "%s disagrees with ISA-L\n", contender.name.c_str());
                return 1;
            }
        }
    for (const Contender& contender : contenders)
        std::printf("%s %.1f\n", contender.name.c_str(), contender.best);
}
