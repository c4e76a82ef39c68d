// Encryption. Its ciphers are the caller's, so it needs nothing of the system.
#include "bindings/transport.hpp"
#include "secure/vault.hpp"

namespace batskit {
namespace {

template <class Array>
Array array_of(const nb::bytes& bytes) {
    Array array;
    require(bytes.size() == array.size(), "a key has 32 bytes, and a salt 12");
    std::memcpy(array.data(), bytes.data(), array.size());
    return array;
}

}  // namespace

void bind_secure(nb::module_& module) {
    using Key = Vault::Key;
    module.attr("SEAL_BYTES") = kLongestSeal;
    module.def("has_aes_instructions", [] {
#if defined(BATSKIT_X86)
        return __builtin_cpu_supports("aes") && __builtin_cpu_supports("pclmul") &&
               __builtin_cpu_supports("avx");
#else
        return false;
#endif
    });
    nb::class_<Cipher>(module, "Cipher")
        .def(
            "__init__",
            [](Cipher* self, uintptr_t encrypt, uintptr_t decrypt, bool counts_big_endian) {
                require(encrypt && decrypt, "a cipher needs its two functions");
                new (self) Cipher{reinterpret_cast<Cipher::Encrypt>(encrypt),
                                  reinterpret_cast<Cipher::Decrypt>(decrypt), counts_big_endian};
            },
            "encrypt"_a, "decrypt"_a, "counts_big_endian"_a)
        .def("seal",
             [](const Cipher& self, const nb::bytes& key, uint64_t count, const nb::bytes& data,
                const nb::bytes& text) {
                 Bytes sealed(text.size() + Cipher::kTagBytes);
                 self.seal(array_of<Key>(key), count, view_of(data), view_of(text), sealed.data());
                 return to_bytes(sealed);
             })
        .def("open",
             [](const Cipher& self, const nb::bytes& key, uint64_t count, const nb::bytes& data,
                const nb::bytes& sealed) -> std::optional<nb::bytes> {
                 Bytes text(sealed.size());
                 if (!self.open(array_of<Key>(key), count, view_of(data), view_of(sealed),
                                text.data()))
                     return std::nullopt;
                 return to_bytes(View{text.data(), text.size() - Cipher::kTagBytes});
             });
    nb::class_<Vault>(module, "Vault")
        .def(nb::init<Cipher>())
        .def(
            "add_session",
            [](Vault& self, uint32_t index, uint32_t far_index, Cipher cipher,
               const nb::bytes& sending, const nb::bytes& receiving, bool is_confirmed,
               Instant now) {
                require(index > 0 && index < Vault::kMostIndices, "the index is out of range");
                self.add_session(index, far_index, cipher, array_of<Key>(sending),
                                 array_of<Key>(receiving), is_confirmed, now);
            },
            "index"_a, "far_index"_a, "cipher"_a, "sending"_a, "receiving"_a, "is_confirmed"_a,
            "now"_a)
        .def("has_session", &Vault::has_session)
        .def("expire", &Vault::expire)
        .def("needs_salt", &Vault::needs_salt)
        .def("set_salt",
             [](Vault& self, const nb::bytes& salt, const nb::bytes& key, Instant now) {
                 self.set_salt(array_of<Vault::Salt>(salt), array_of<Key>(key), now);
             })
        .def("add_salt",
             [](Vault& self, const nb::bytes& salt, const nb::bytes& key) {
                 self.add_salt(array_of<Vault::Salt>(salt), array_of<Key>(key));
             })
        .def("seal", &Vault::seal, WithoutGil())
        .def("open", [](Vault& self, Inbox& inbox, Instant now) {
            nb::list set_aside;
            for (const auto& [datagram, sender] :
                 without_gil([&] { return self.open(inbox, now); }))
                set_aside.append(nb::make_tuple(to_bytes(datagram), sender));
            return set_aside;
        });
}

}  // namespace batskit
