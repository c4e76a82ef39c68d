#include "processor.hpp"

#if defined(BATSKIT_X86)
#include <cpuid.h>
#elif defined(BATSKIT_NEON) && defined(__linux__)
#include <sys/auxv.h>
#endif

namespace batskit {

#if defined(BATSKIT_X86)

bool has_crc_instructions() {
    unsigned eax, ebx, ecx, edx;
    return __get_cpuid(1, &eax, &ebx, &ecx, &edx) && ecx & bit_SSE4_2;
}

bool has_sha_instructions() {
    unsigned eax, ebx, ecx, edx;
    return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && ebx & bit_SHA;
}

#elif defined(BATSKIT_NEON) && defined(__linux__)

// Both are optional in ARMv8.0: the Raspberry Pi 4 has the first and lacks the second.
bool has_crc_instructions() { return getauxval(AT_HWCAP) & HWCAP_CRC32; }
bool has_sha_instructions() { return getauxval(AT_HWCAP) & HWCAP_SHA2; }

#else  // There is no one to ask, so only what the compiler's own target promises counts.

#if defined(__ARM_FEATURE_CRC32)
bool has_crc_instructions() { return true; }
#else
bool has_crc_instructions() { return false; }
#endif

#if defined(__ARM_FEATURE_SHA2)
bool has_sha_instructions() { return true; }
#else
bool has_sha_instructions() { return false; }
#endif

#endif

}  // namespace batskit
