// The data path of files: sender, relay and receiver. Each object belongs to one thread.
#include "bindings/datagrams.hpp"
#include "bindings/held_packet.hpp"
#include "codec/encoder.hpp"
#include "files/forwarder.hpp"
#include "files/sink.hpp"

namespace batskit {
namespace {

using namespace files;

using Batches = std::vector<std::pair<Guarded<Encoder>*, uint32_t>>;

// Posts the batches' packets interleaved: the first of each, then the second of each, and so on.
void post_group(const Batches& batches, Outbox& outbox) {
    std::vector<PacketRun> runs;
    size_t rounds = 0;
    for (const auto& [guarded, batch] : batches) {
        require(guarded, "a batch needs an encoder");
        const std::lock_guard lock(guarded->mutex);
        Encoder& encoder = guarded->object;
        runs.emplace_back(encoder.header().packet_size(), encoder.header().batch_size);
        encoder.write_batch(batch, runs.back().places().data());
        rounds = std::max(rounds, runs.back().count);
    }
    for (size_t round = 0; round < rounds; ++round)
        for (const PacketRun& run : runs)
            if (round < run.count) run.post(round, outbox);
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
    nb::enum_<Assembly::Fate>(module, "Fate")
        .value("taken", Assembly::Fate::kTaken)
        .value("early", Assembly::Fate::kEarly)
        .value("other_transfer", Assembly::Fate::kOtherTransfer)
        .value("other_code", Assembly::Fate::kOtherCode);
    nb::class_<Assembly>(module, "Assembly")
        .def(nb::init<std::shared_ptr<const Scheme>, size_t, uint32_t>(), "scheme"_a, "memory"_a,
             "base"_a)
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
                 for (const Bytes& label : self.labels) labels.append(to_bytes(view_into(label)));
                 return labels;
             })
        .def(
            "rank_counts",
            [](Assembly& self, bool equal_blocks) { return self.tally.counts(equal_blocks); },
            "equal_blocks"_a)
        .def_ro("transfer", &Assembly::transfer)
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
        link["round_trip"] = hop->round_trip / 1e4;
        link["busy"] = hop->busy / 255.0;
        link["reports"] = !hop->is_plain;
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
        .value("busy", Status::kBusy);
    nb::class_<Receiver>(module, "Receiver")
        .def_prop_ro("status", [](const Receiver& self) { return self.news.status; })
        .def_prop_ro("base", [](const Receiver& self) { return self.news.base; })
        .def_prop_ro("delivered", [](const Receiver& self) { return self.news.delivered; })
        .def_prop_ro("origin",
                     [](const Receiver& self) { return to_bytes(view_into(self.news.origin)); })
        .def_prop_ro("has_id", [](const Receiver& self) { return self.news.receiver % 2 == 1; })
        .def_ro("can_be_served", &Receiver::can_be_served)
        .def_ro("first_heard_at", &Receiver::first_heard_at)
        .def_ro("heard_at", &Receiver::heard_at);
    nb::class_<Source>(module, "Source")
        .def(
            "__init__",
            [](Source* self, std::shared_ptr<const Scheme> code, uint64_t transfer, uint32_t window,
               uint32_t lead, bool rewinds, const nb::bytes& label) {
                new (self) Source(std::move(code), transfer, window, lead, rewinds, view_of(label));
            },
            "scheme"_a, "transfer"_a, "window"_a, "lead"_a, "rewinds"_a, "label"_a)
        .def("wanted", &Source::wanted)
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
             [](const Source& self) {
                 std::vector<Receiver> found;
                 for (const auto& [id, receiver] : self.receivers()) found.push_back(receiver);
                 return found;
             })
        .def("ways",
             [](const Source& self) {
                 nb::dict ways;
                 for (const auto& [hop, hops] : self.ways) ways[nb::cast(hop)] = links_of(hops);
                 return ways;
             })
        .def_prop_ro("has_open_blocks", &Source::has_open_blocks)
        .def_ro("may_have_more", &Source::may_have_more)
        .def_ro("changes", &Source::changes)
        .def_ro("moved_at", &Source::moved_at);
}

// A node owns its services, and each of these keeps its node alive.
template <class Added, class... Arguments>
Added& add_service(Node& node, Arguments&&... arguments) {
    auto service = std::make_shared<Added>(node, std::forward<Arguments>(arguments)...);
    node.add(service);
    return *service;
}

void bind_services(nb::module_& module) {
    module.attr("MOST_HOPS") = kMostHops;
    module.attr("FILE_HEADER_BYTES") = FileHeader::kBytes;
    module.attr("PLAIN_PING") = to_bytes(view_into(write_plain(Ping{0, 0})));
    module.attr("LABEL_BLOCK") = kLabelBlock;
    nb::class_<Forwarder>(module, "Forwarder")
        .def("send_from", &Forwarder::send_from)
        .def("say_farewell", &Forwarder::say_farewell)
        .def("flush", &Forwarder::flush, WithoutGil())
        .def_ro("batches", &Forwarder::batches_passed)
        .def_ro("packets_sent", &Forwarder::packets_sent)
        .def_prop_ro("memory", &Forwarder::memory);
    module.def(
        "add_relay",
        [](Node& node, uint64_t seed, uint32_t subfield, uint16_t packets, bool systematic,
           bool adaptive) -> Forwarder& {
            const RecodingRule rule{seed, subfield, packets, systematic, adaptive};
            return add_service<Forwarder>(node, rule);
        },
        "node"_a, "seed"_a, "subfield"_a, "packets"_a, "systematic"_a, "adaptive"_a,
        nb::rv_policy::reference, nb::keep_alive<0, 1>());
    module.def(
        "add_sender",
        [](Node& node) -> Forwarder& {
            return add_service<Forwarder>(node, RecodingRule{node.fresh_seed()});
        },
        nb::rv_policy::reference, nb::keep_alive<0, 1>());

    nb::class_<Sink>(module, "Sink")
        .def("newcomers",
             [](const Sink& self) {
                 nb::list packets;
                 for (const Packet& packet : self.newcomers()) packets.append(held_copy(packet));
                 return packets;
             })
        .def("accept", &Sink::accept)
        .def("refuse", &Sink::refuse)
        .def("conclude", &Sink::conclude)
        .def("drop", &Sink::drop)
        .def("knows", &Sink::knows)
        .def("take_early",
             [](Sink& self, uint64_t transfer) {
                 nb::list early;
                 for (const auto& [block, packets] : std::exchange(self.at(transfer).early, {}))
                     early.append(nb::make_tuple(block, to_bytes(view_into(packets))));
                 return early;
             })
        .def("heard_at", [](Sink& self, uint64_t transfer) { return self.at(transfer).heard_at; })
        .def("sender_listens",
             [](Sink& self, uint64_t transfer) { return self.at(transfer).sender_listens; })
        .def("sender_has_left",
             [](Sink& self, uint64_t transfer) { return self.at(transfer).sender_has_left; });
    module.def(
        "add_sink",
        [](Node& node, bool takes_repeats) -> Sink& {
            return add_service<Sink>(node, takes_repeats);
        },
        "node"_a, "takes_repeats"_a, nb::rv_policy::reference, nb::keep_alive<0, 1>());
}

}  // namespace

void bind_files(nb::module_& module) {
    module.def("post_group", post_group, WithoutGil());
    bind_assembly(module);
    bind_source(module);
    bind_services(module);
}

}  // namespace batskit
