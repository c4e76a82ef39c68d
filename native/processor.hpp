// The optional instructions of the processor at hand. One build runs on those without them too.
#pragma once

namespace batskit {

bool has_crc_instructions();  // for CRC-32C
bool has_sha_instructions();  // for SHA-256

}  // namespace batskit
