#include <map>

#include "bindings/held_packet.hpp"
#include "bindings/transport.hpp"
#include "codec/adaptive.hpp"
#include "codec/decoder.hpp"
#include "codec/encoder.hpp"
#include "codec/recoder.hpp"

namespace batskit {
namespace {

constexpr size_t kPacketsAhead = 3;  // whose work takes as long as a fetch from main memory

nb::bytes raw(const HeldPacket& held) {
    const size_t size = held.packet.header.packet_size();
    return size == held.owner.size() ? held.owner : nb::bytes(held.packet.bytes, size);
}

// Equal for two packets just if they may be mixed.
nb::bytes batch_name(const HeldPacket& held) {
    Header header = held.packet.header;
    uint8_t name[Header::kFixedBytes + sizeof(Digest)];
    header.hops = 0;
    header.write(name);
    return nb::bytes(name, header.size());
}

nb::handle word(const char* text) { return PyUnicode_InternFromString(text); }

// What became of a packet, in Python's words. They are made once, and never freed.
nb::handle name_of(Flaw flaw) {
    static const nb::handle names[] = {
        {}, word("truncated"), word("corrupt"), word("foreign"), word("newer")};
    return names[int(flaw)];
}

nb::handle name_of(Verdict verdict) {
    static const nb::handle names[] = {word("useful"), word("solved"), word("duplicate"),
                                       word("late"), word("foreign")};
    return names[int(verdict)];
}

nb::object parse(nb::bytes bytes) {
    Packet packet;
    const Flaw flaw =
        read_datagram(static_cast<const uint8_t*>(bytes.data()), bytes.size(), packet);
    return flaw == Flaw::kNone ? nb::cast(HeldPacket{bytes, packet}) : nb::borrow(name_of(flaw));
}

nb::tuple scan(nb::bytes bytes, bool at_end) {
    const auto* const data = static_cast<const uint8_t*>(bytes.data());
    const size_t size = bytes.size();
    const Scan found = without_gil([&] { return scan_packets(data, size, at_end); });
    nb::list packets;
    for (const Packet& packet : found.packets) packets.append(HeldPacket{bytes, packet});
    nb::dict flaws;
    flaws["corrupt"] = found.corrupt;
    flaws["truncated"] = found.truncated;
    flaws["newer"] = found.newer;
    return nb::make_tuple(packets, found.consumed, flaws);
}

nb::list recode_packets(const nb::list& held, uint16_t count, uint64_t seed, bool systematic,
                        unsigned subfield) {
    std::vector<nb::bytes> owners;
    std::vector<Packet> packets;
    for (const nb::handle item : held) {
        const HeldPacket& one = nb::cast<const HeldPacket&>(item);
        owners.push_back(one.owner);
        packets.push_back(one.packet);
    }
    const BlankBytes out(count, packets.at(0).header.packet_size());
    without_gil([&] { recode(packets, seed, systematic, out.places.data(), count, subfield); });
    return out.objects;
}

void bind_packet(nb::module_& module) {
    nb::class_<HeldPacket> packet(module, "Packet");
    const auto expose = [&](const char* name, auto Header::* member) {
        packet.def_prop_ro(name, [=](const HeldPacket& p) { return p.packet.header.*member; });
    };
    expose("batch_size", &Header::batch_size);
    expose("payload_size", &Header::payload_size);
    expose("block_length", &Header::block_length);
    expose("block_check", &Header::block_check);
    expose("code", &Header::code);
    expose("transfer", &Header::transfer);
    expose("block", &Header::block);
    expose("batch", &Header::batch);
    packet.def_prop_ro("checksum", [](const HeldPacket& p) { return p.packet.checksum; })
        .def_prop_ro("size", [](const HeldPacket& p) { return p.packet.header.packet_size(); })
        .def_prop_ro("raw", raw)
        .def_prop_ro("batch_name", batch_name)
        .def_prop_ro("digest",
                     [](const HeldPacket& p) -> nb::object {
                         const auto& digest = p.packet.header.digest;
                         if (!digest) return nb::none();
                         return nb::bytes(digest->data(), digest->size());
                     })
        .def("detached", [](const HeldPacket& p) {
            HeldPacket copy{raw(p), p.packet};
            copy.packet.bytes = static_cast<const uint8_t*>(copy.owner.data());
            return copy;
        });
    module.def("are_all_bytes", [](const nb::list& items) {
        for (const nb::handle item : items)
            if (!PyBytes_CheckExact(item.ptr())) return false;
        return true;
    });
    module.def("parse", parse);
    module.def("scan", scan, "data"_a, "at_end"_a);
    module.def("recode", recode_packets, "packets"_a, "count"_a, "seed"_a, "systematic"_a,
               "subfield"_a = 0);
    module.def("crc32c", [](const nb::bytes& bytes) {
        const Buffer buffer(bytes);
        return without_gil([&] { return crc32c(buffer.data(), buffer.size()); });
    });

    nb::class_<AdaptiveBudget>(module, "AdaptiveBudget")
        .def("__init__",
             [](AdaptiveBudget* self, const HeldPacket& p, uint16_t budget, unsigned subfield) {
                 require(budget > 0, "a budget must be some packets");
                 new (self) AdaptiveBudget(p.packet.header, budget, subfield);
             })
        .def("serves",
             [](AdaptiveBudget& self, const HeldPacket& p) { return self.serves(p.packet.header); })
        .def("observe", [](AdaptiveBudget& self, const HeldPacket& p, uint32_t rank,
                           uint32_t arrived) { self.observe(p.packet.header, rank, arrived); })
        .def("take", &AdaptiveBudget::take);

    nb::class_<BatchSpan>(module, "BatchSpan")
        .def("__init__",
             [](BatchSpan* self, const HeldPacket& p) { new (self) BatchSpan(p.packet.header); })
        .def("add", [](BatchSpan& self, const HeldPacket& p) { return self.add(p.packet); })
        .def_prop_ro("rank", &BatchSpan::rank);
}

void bind_encoder(nb::module_& module) {
    using Self = Guarded<Encoder>;
    nb::class_<Self>(module, "Encoder")
        .def(
            "__init__",
            [](Self* self, std::shared_ptr<const Scheme> code, nb::handle data,
               uint32_t packet_size, uint64_t transfer, uint32_t block,
               std::optional<nb::bytes> digest) {
                const Buffer buffer(data);
                std::optional<Digest> copy;
                if (digest) {
                    require(digest->size() == Digest().size(), "a digest has 32 bytes");
                    std::memcpy(copy.emplace().data(), digest->data(), digest->size());
                }
                without_gil([&] {
                    new (self) Self(code, buffer.data(), buffer.size(), packet_size, transfer,
                                    block, copy);
                });
            },
            "scheme"_a, "data"_a, "packet_size"_a, "transfer"_a, "block"_a, "digest"_a.none())
        .def_prop_ro("packets", [](Self& self) { return self.object.packets(); })
        .def_prop_ro("block", [](Self& self) { return self.object.header().block; })
        .def_prop_ro("source_batches", [](Self& self) { return self.object.source_batches(); })
        .def("source_packets",
             [](Self& self, uint32_t batch) { return self.object.source_packets(batch); })
        .def("batch", [](Self& self, uint32_t batch) {
            const Header& header = self.object.header();
            const BlankBytes out(header.batch_size, header.packet_size());
            self.with([&](Encoder& encoder) { encoder.write_batch(batch, out.places.data()); });
            return out.objects;
        });
}

// Returns whether a packet solved the block, and how many were dropped for each cause.
nb::tuple add_many(Guarded<Decoder>& self, const std::vector<nb::bytes>& packets) {
    std::vector<View> datagrams(packets.size());
    std::transform(packets.begin(), packets.end(), datagrams.begin(), view_of);
    std::map<Flaw, size_t> flaws;
    std::map<Verdict, size_t> verdicts;
    const auto add_all = [&](Decoder& decoder) {
        Packet packet;
        for (size_t i = 0; i < datagrams.size(); ++i) {
            const View ahead = datagrams[std::min(i + kPacketsAhead, datagrams.size() - 1)];
            prefetch(ahead.data, 0, ahead.size);
            const Flaw flaw = read_datagram(datagrams[i].data, datagrams[i].size, packet);
            if (flaw == Flaw::kNone)
                ++verdicts[decoder.add(packet)];
            else
                ++flaws[flaw];
        }
    };
    self.with([&](Decoder& decoder) { decoder.without_copies([&] { add_all(decoder); }); });
    const bool solved = verdicts.erase(Verdict::kSolved);
    verdicts.erase(Verdict::kUseful);
    nb::list dropped;
    for (const auto& [flaw, count] : flaws) dropped.append(nb::make_tuple(name_of(flaw), count));
    for (const auto& [verdict, count] : verdicts)
        dropped.append(nb::make_tuple(name_of(verdict), count));
    return nb::make_tuple(solved, dropped);
}

void bind_decoder(nb::module_& module) {
    using Self = Guarded<Decoder>;
    const auto getter = [](auto member) {
        return [=](Self& self) { return self.with([=](Decoder& d) { return (d.*member)(); }); };
    };
    nb::class_<Self>(module, "Decoder")
        .def("__init__",
             [](Self* self, std::shared_ptr<const Scheme> code, const HeldPacket& p) {
                 without_gil([&] { new (self) Self(code, p.packet.header); });
             })
        .def("add",
             [](Self& self, const HeldPacket& p) {
                 return name_of(self.with([&](Decoder& decoder) { return decoder.add(p.packet); }));
             })
        .def("add_bytes",
             [](Self& self, const nb::bytes& bytes) {
                 Packet packet;
                 const auto* const data = static_cast<const uint8_t*>(bytes.data());
                 prefetch(data, 0, bytes.size());
                 const Flaw flaw = read_datagram(data, bytes.size(), packet);
                 if (flaw != Flaw::kNone) return name_of(flaw);
                 return name_of(self.with([&](Decoder& decoder) { return decoder.add(packet); }));
             })
        .def("add_many", add_many)
        .def_prop_ro("packets", getter(&Decoder::packets))
        .def_prop_ro("inactivations", getter(&Decoder::inactivations))
        .def_prop_ro("shortfall", getter(&Decoder::shortfall))
        .def("read", [](Self& self) {
            const Header& header = self.object.header();
            const BlankBytes out(1, header.block_length);
            const auto [missing, intact] =
                self.with([&](Decoder& decoder) { return decoder.read(out.places[0]); });
            return nb::make_tuple(out.objects[0], missing, intact);
        });
}

}  // namespace

void bind_codec(nb::module_& module) {
    bind_packet(module);
    nb::class_<Scheme>(module, "Scheme")
        .def(
            "__init__",
            [](Scheme* self, unsigned field, const Checks& checks, const SamplingRule& sampling,
               uint32_t packets, uint32_t batch_size, uint32_t id) {
                new (self) Scheme(Field::of(field), checks, sampling, packets, batch_size, id);
            },
            WithoutGil())
        .def_ro("id", &Scheme::id)
        .def_ro("systematic", &Scheme::systematic)
        .def_prop_ro("symbols", [](const Scheme& self) { return self.checks.length(); })
        .def_prop_ro("epoch", [](const Scheme& self) { return self.sampling.epoch; })
        .def("made",
             [](const Scheme& self, const HeldPacket& p) { return self.made(p.packet.header); });
    bind_encoder(module);
    bind_decoder(module);
}

}  // namespace batskit
