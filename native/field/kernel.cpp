#include "field/kernel.hpp"

#include <atomic>
#include <stdexcept>

namespace batskit {
namespace {

std::atomic<const Kernel*>& chosen() {
    static std::atomic<const Kernel*> current{available_kernels().front()};
    return current;
}

}  // namespace

std::vector<const Kernel*> available_kernels() {
    std::vector<const Kernel*> kernels;
#if defined(BATSKIT_X86)
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512bw")) {
        if (__builtin_cpu_supports("gfni")) kernels.push_back(&kGfniKernel);
        kernels.push_back(&kAvx512Kernel);
    }
    if (__builtin_cpu_supports("avx2")) kernels.push_back(&kAvx2Kernel);
#elif defined(BATSKIT_NEON)
    kernels.push_back(&kNeonKernel);
#endif
    kernels.push_back(&kPortableKernel);
    return kernels;
}

const Kernel& kernel() { return *chosen().load(std::memory_order_relaxed); }

void use_kernel(const std::string& name) {
    for (const Kernel* candidate : available_kernels())
        if (name == candidate->name) return chosen().store(candidate);
    throw std::invalid_argument("this processor has no such kernel");
}

}  // namespace batskit
