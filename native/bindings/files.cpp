// The service of files.
#include "bindings/held_packet.hpp"
#include "bindings/transport.hpp"
#include "codec/encoder.hpp"
#include "services/files/forwarder.hpp"
#include "services/files/sink.hpp"

namespace batskit {
namespace {

using namespace files;

// Batches whose packets take turns, each as its block's encoder and its number.
using Group = std::vector<std::pair<Guarded<Encoder>*, uint32_t>>;

std::vector<Source::Batch> batches_of(const Group& group) {
    std::vector<Source::Batch> batches;
    for (const auto& [guarded, batch] : group) {
        require(guarded, "a batch needs an encoder");
        const std::lock_guard lock(guarded->mutex);
        const uint32_t count = guarded->object.header().batch_size;
        batches.push_back(Source::batch_of(guarded->object, batch, count, uint32_t(group.size())));
    }
    return batches;
}

// The first packet of each, then the second of each, and so on.
nb::bytes interleaved(const Group& group) {
    Writer all;
    without_gil([&] {
        const std::vector<Source::Batch> batches = batches_of(group);
        for (size_t turn = 0; turn < kMaxBatchSize; ++turn)
            for (const Source::Batch& batch : batches)
                if (turn < batch.run.count) all.remainder(batch.run[turn]);
    });
    return to_bytes(all.bytes);
}

HeldPacket held_copy(const Packet& packet) {
    HeldPacket copy{nb::bytes(packet.bytes, packet.header.packet_size()), packet};
    copy.packet.bytes = view_of(copy.owner).data;
    return copy;
}

// The next block in order, and the file's digest if it is the last; or None.
nb::object take_block(Assembly& assembly) {
    Decoder* const decoder = assembly.next_whole();
    if (!decoder) return nb::none();
    const std::optional<Digest> digest = decoder->header().digest;
    const BlankBytes out(1, decoder->header().block_length);
    without_gil([&] {
        decoder->read(out.places[0]);
        assembly.advance();
    });
    if (!digest) return nb::make_tuple(out.objects[0], nb::none());
    return nb::make_tuple(out.objects[0], nb::bytes(digest->data(), digest->size()));
}

// All that have become whole, in any order.
nb::list take_any_blocks(Assembly& assembly) {
    nb::list blocks;
    while (Decoder* const decoder = assembly.take_any_whole()) {
        const BlankBytes out(1, decoder->header().block_length);
        without_gil([&] { decoder->read(out.places[0]); });
        blocks.append(out.objects[0]);
    }
    while (assembly.next_whole()) assembly.advance();
    return blocks;
}

// Of the next block: its known source packets, all of them, and the fewest packets that it needs.
nb::object progress_of_next(Assembly& assembly) {
    Decoder* const decoder = assembly.decoder(assembly.base());
    if (!decoder) return nb::none();
    std::vector<uint8_t> data(decoder->header().block_length + 1);
    const auto reading = without_gil([&] { return decoder->read(data.data()); });
    return nb::make_tuple(decoder->packets() - reading.missing.size(), decoder->packets(),
                          decoder->shortfall());
}

void bind_assembly(nb::module_& module) {
    module.def("window_for", [](size_t symbols, uint32_t payload_size, size_t memory) {
        require(symbols > 0 && symbols <= kMaxSymbols, "the number of symbols is out of range");
        return window_for(symbols, payload_size, memory);
    });
    using Code = std::shared_ptr<const Scheme>;
    nb::class_<Codes>(module, "Codes")
        .def(nb::init<Code, Code>(), "usual"_a, "systematic"_a.none())
        .def("made", [](const Codes& self,
                        const HeldPacket& held) { return bool(self.of(held.packet.header)); })
        .def_ro("usual", &Codes::usual)
        .def_ro("systematic", &Codes::systematic);
    nb::enum_<Assembly::Fate>(module, "Fate")
        .value("taken", Assembly::Fate::kTaken)
        .value("early", Assembly::Fate::kEarly)
        .value("other_transfer", Assembly::Fate::kOtherTransfer)
        .value("other_code", Assembly::Fate::kOtherCode);
    nb::class_<Assembly>(module, "Assembly")
        .def(nb::init<Codes, size_t, uint32_t>(), "codes"_a, "memory"_a, "base"_a)
        .def("take_any_blocks", take_any_blocks)
        .def("add",
             [](Assembly& self, const HeldPacket& held, Intake& intake) {
                 return without_gil([&] { return self.add(held.packet, intake); });
             })
        .def("take_block", take_block)
        .def("progress_of_next", progress_of_next)
        .def("shortfalls", &Assembly::shortfalls)
        .def("labels",
             [](const Assembly& self) {
                 nb::list labels;
                 for (const Bytes& label : self.labels) labels.append(to_bytes(label));
                 return labels;
             })
        .def(
            "rank_counts",
            [](Assembly& self, bool equal_blocks) { return self.tally.counts(equal_blocks); },
            "equal_blocks"_a)
        .def_ro("transfer", &Assembly::transfer)
        .def_rw("sender_is_current", &Assembly::sender_is_current)
        .def_rw("is_occupied", &Assembly::is_occupied)
        .def_ro("useful_bytes", &Assembly::useful_bytes)
        .def_prop_ro("label_count", [](const Assembly& self) { return self.labels.size(); })
        .def_prop_ro("base", &Assembly::base)
        .def_prop_ro("window", &Assembly::window)
        .def_prop_ro("done", &Assembly::done)
        .def_prop_ro("next_is_spoiled", &Assembly::next_is_spoiled)
        .def_prop_ro("delivered", [](const Assembly& self) { return self.tally.delivered; })
        .def_prop_ro("scattered", [](const Assembly& self) { return self.tally.scattered; });
}

nb::list links_of(const std::vector<Hop>& hops) {
    nb::list links;
    for (auto hop = hops.rbegin(); hop != hops.rend(); ++hop) {
        nb::dict link;
        link["loss"] = hop->loss / 65536.0;
        link["rate"] = 8.0 * hop->rate;
        link["round_trip"] = hop->round_trip * Hop::kTimeUnit.count();
        link["busy"] = hop->busy / 255.0;
        link["reports"] = !hop->lacks_reports;
        link["splits_packets"] = hop->splits_packets;
        links.append(link);
    }
    return links;
}

void bind_source(nb::module_& module) {
    nb::enum_<Status>(module, "Status")
        .value("receiving", Status::kReceiving)
        .value("done", Status::kDone)
        .value("wrong_code", Status::kWrongCode)
        .value("failed", Status::kFailed)
        .value("busy", Status::kBusy)
        .value("no_service", Status::kNoService);
    nb::class_<Receiver>(module, "Receiver")
        .def_prop_ro("status", [](const Receiver& self) { return self.news.status; })
        .def_prop_ro("base", [](const Receiver& self) { return self.news.base; })
        .def_prop_ro("delivered", [](const Receiver& self) { return self.news.delivered; })
        .def_prop_ro("origin", [](const Receiver& self) { return to_bytes(self.news.origin); })
        .def_prop_ro("is_occupied", [](const Receiver& self) { return self.news.is_occupied; })
        .def_ro("heard_at", &Receiver::heard_at)
        .def_ro("can_be_served", &Receiver::can_be_served)
        .def_ro("first_heard_at", &Receiver::first_heard_at);
    nb::class_<Source>(module, "Source")
        .def(
            "__init__",
            [](Source* self, Codes codes, uint64_t transfer, uint32_t window, uint32_t lead,
               bool rewinds, const nb::bytes& label, uint32_t depth) {
                new (self) Source(std::move(codes), transfer, window, lead, rewinds, view_of(label),
                                  depth);
            },
            "codes"_a, "transfer"_a, "window"_a, "lead"_a, "rewinds"_a, "label"_a, "depth"_a)
        .def(nb::init<uint64_t>())
        .def(
            "schedule",
            [](Source& self, const Group& group) {
                for (Source::Batch& batch : batches_of(group)) self.schedule(std::move(batch));
            },
            WithoutGil())
        .def_prop_ro("scheduled", &Source::scheduled)
        .def("wanted", &Source::wanted, "urgent"_a = false)
        .def_rw("may_rest", &Source::may_rest)
        .def(
            "add_block",
            [](Source& self, uint32_t index, const nb::bytes& data, uint32_t packet_size,
               std::optional<nb::bytes> digest) {
                std::optional<Digest> copy;
                require(!digest || digest->size() == Digest().size(), "a digest has 32 bytes");
                if (digest) std::memcpy(copy.emplace().data(), digest->data(), digest->size());
                const View view = view_of(data);
                without_gil([&] { self.add_block(index, view, packet_size, copy); });
            },
            "index"_a, "data"_a, "packet_size"_a, "digest"_a.none())
        .def("receivers",
             [](const Source& self, Instant now) { return self.receivers->present(now); })
        .def("ways",
             [](const Source& self) {
                 nb::dict ways;
                 for (const auto& [hop, hops] : self.receivers->links)
                     ways[nb::cast(hop)] = links_of(hops);
                 return ways;
             })
        .def_prop_ro("is_heard", [](const Source& self) { return !self.receivers->served.empty(); })
        .def_prop_ro("has_open_blocks", &Source::has_open_blocks)
        .def_prop_ro("may_have_more",
                     [](const Source& self) { return self.receivers->may_be_more; })
        .def_ro("changes", &Source::changes)
        .def_ro("transfer", &Source::transfer)
        .def_ro("told_to_wait_at", &Source::told_to_wait_at)
        .def_ro("moved_at", &Source::moved_at);
}

void bind_services(nb::module_& module) {
    module.attr("FILE_HEADER_BYTES") = FileHeader::kBytes;
    module.attr("LEAN_FILE_OVERHEAD") = files::kLeanOverhead + ShortFrame::kTermsBytes;
    module.attr("URGENT_PACKETS") = kMostUrgentPackets;
    module.attr("ANSWER_BITS") = kAnswerBits;
    module.attr("LABEL_BLOCK") = kLabelBlock;
    nb::class_<Forwarder>(module, "Forwarder")
        .def(
            "set_recoding",
            [](Forwarder& self, uint64_t seed, uint32_t subfield, uint16_t packets, bool systematic,
               bool adaptive) {
                self.depot.rule = {seed, subfield, packets, systematic, adaptive};
            },
            "seed"_a, "subfield"_a, "packets"_a, "systematic"_a, "adaptive"_a)
        .def("add_source", &Forwarder::add_source)
        .def("remove_source", &Forwarder::remove_source)
        .def("say_farewell", &Forwarder::say_farewell)
        .def("flush", &Forwarder::flush, WithoutGil())
        .def_prop_ro("batches", [](const Forwarder& self) { return self.depot.batches_passed; })
        .def_prop_ro("packets_sent", [](const Forwarder& self) { return self.depot.packets_sent; })
        .def_prop_ro("is_idle", &Forwarder::is_idle)
        .def_prop_ro("memory", &Forwarder::memory);
    nb::enum_<Sink::Manner>(module, "Manner")
        .value("once", Sink::Manner::kOnce)
        .value("repeatedly", Sink::Manner::kRepeatedly)
        .value("endlessly", Sink::Manner::kEndlessly);
    nb::class_<Sink>(module, "Sink")
        .def("newcomers",
             [](const Sink& self) {
                 nb::list packets;
                 for (const Packet& packet : self.newcomers()) packets.append(held_copy(packet));
                 return packets;
             })
        .def("accept", &Sink::accept, "transfer"_a, "assembly"_a, "manner"_a, "now"_a)
        .def("refuse", &Sink::refuse)
        .def("conclude", &Sink::conclude)
        .def("drop", &Sink::drop)
        .def_rw("codes", &Sink::codes)
        .def("take_early",
             [](Sink& self, uint64_t transfer) {
                 nb::list early;
                 for (const auto& [block, packets] : std::exchange(self.at(transfer).early, {}))
                     early.append(nb::make_tuple(block, to_bytes(packets)));
                 return early;
             })
        .def("heard_at", [](Sink& self, uint64_t transfer) { return self.at(transfer).heard_at; })
        .def("is_steered",
             [](Sink& self, uint64_t transfer) { return self.at(transfer).is_steered; })
        .def("round_trip",
             [](Sink& self, uint64_t transfer) {
                 return self.at(transfer).upstream.round_trip().count();
             })
        .def("sender_listens",
             [](Sink& self, uint64_t transfer) { return self.at(transfer).sender_listens; })
        .def("sender_has_left",
             [](Sink& self, uint64_t transfer) { return self.at(transfer).sender_has_left; });
}

}  // namespace

void bind_files(nb::module_& module) {
    module.def("interleaved", interleaved);
    bind_assembly(module);
    bind_source(module);
    bind_services(module);
}

}  // namespace batskit
