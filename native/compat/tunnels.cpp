#include "compat/tunnels.hpp"

#include "codec/checksum.hpp"

namespace batskit::compat {
namespace {

using datagrams::Content;

constexpr uint8_t kSource = 'D', kRepair = 'R', kReport = 'L', kVersion = 1;
constexpr size_t kChecksumBytes = 4, kMostCourses = 256;
constexpr uint64_t kClockTolerance = 60'000;  // milliseconds, to which clocks agree with a key
constexpr uint64_t kMostOvertaking = 128;     // packets; a batch is of no use any later
constexpr Seconds kRestartSilence = 5s;       // after which a peer's numbers may start anywhere

}  // namespace

struct PlainTunnels::Message {
    uint8_t letter;
    bool returning;  // from the exit towards the entry
    Content::Context context;
    uint64_t number, stamp;
    Content content{};
    // In a report. Its counts only grow, so that any may be lost.
    uint64_t since = 0;  // the number of the first packet that was counted
    LossCounts counts{};
    datagrams::Status status{};

    template <class Io>
    void fields(Io& io) {
        io.field(returning);
        io.field(context.hop);
        io.field(context.session);
        io.field(number);
        io.field(stamp, 6);
        if (letter == kReport) {
            io.field(since);
            for (uint64_t* count : {&counts.packets, &counts.losses, &counts.runs})
                io.field(*count, 6);
            io.require(counts.runs <= counts.losses && counts.losses <= counts.packets);
            return status.fields(io);
        }
        io.field(content.of.stream);
        io.field(content.of.batch);
        io.field(content.of.depth);
        content.of.terms.fields(io);
        if (auto* const source = std::get_if<datagrams::Source>(&content.kind)) {
            io.field(source->index);
            io.field(source->repaired);
            io.field(source->closes_in);
        } else {
            io.field(std::get<datagrams::Repair>(content.kind).row);
            datagrams::symbol_bits(io, std::get<datagrams::Repair>(content.kind).covered);
        }
        io.remainder(content.data);
    }

    Flaw read(View datagram) {
        if (datagram.data[3] > kVersion) return Flaw::kNewer;
        if (datagram.data[3] < kVersion || datagram.size < 4 + kChecksumBytes)
            return Flaw::kCorrupt;
        const size_t covered = datagram.size - kChecksumBytes;
        uint32_t checksum;
        Reader({datagram.data + covered, kChecksumBytes}).field(checksum);
        if (checksum != crc32c(datagram.data, covered)) return Flaw::kCorrupt;
        if (letter == kRepair) content.kind = datagrams::Repair{};
        Reader reader({datagram.data + 4, covered - 4});
        fields(reader);
        const bool is_sound = reader.finished() && (letter == kReport || content.is_possible());
        return is_sound ? Flaw::kNone : Flaw::kCorrupt;
    }

    size_t send(LinkEnd& link, Instant now) {
        Writer writer;
        for (const uint8_t byte : {uint8_t(0xBA), uint8_t('T'), letter, kVersion})
            writer.field(byte);
        fields(writer);
        writer.field(crc32c(writer.bytes.data(), writer.bytes.size()));
        link.send_one_way(writer.view(), now);
        return writer.bytes.size();
    }
};

bool PlainTunnels::take(View datagram, const FindLink& find_link, Instant now) {
    Message message{letter_of(datagram), false, {}, 0, 0};
    const bool is_data = message.letter == kSource || message.letter == kRepair;
    if (!is_data && message.letter != kReport) return false;
    const Flaw flaw = message.read(datagram);
    if (flaw != Flaw::kNone) intake_.refuse(flaw);
    LinkEnd* const link = flaw == Flaw::kNone ? find_link(is_data, message.context.hop) : nullptr;
    if (!link) return true;

    std::optional<Cause> cause;
    // Forward data comes from the entry's side, and so do the reports on returning data.
    if (link->leads_on != (message.returning == is_data))
        cause = Cause::kForeign;
    else if (link->path().is_authenticated() && !is_timely(message, now))
        cause = Cause::kLate;
    else if (is_data)
        cause = take_data(message, *link, now);
    else
        take_report(message, *link, now);
    if (cause && is_data) intake_.drop(*cause);
    return true;
}

// The node's start is told from the steady clock, so that it holds when the wall clock is set.
bool PlainTunnels::is_timely(const Message& message, Instant now) {
    const bool agrees =
        message.stamp + kClockTolerance >= stamp && message.stamp <= stamp + kClockTolerance;
    stale += !agrees;
    const auto known = courses_.find({message.context.session, message.returning});
    const uint64_t earliest = known == courses_.end() ? forgotten_stamp_ : known->second.not_before;
    return agrees && double(message.stamp) + 1 >= double(stamp) - (now - started_) / 1ms &&
           (message.stamp >= earliest || earliest > stamp + kClockTolerance);
}

std::optional<Cause> PlainTunnels::take_data(const Message& message, LinkEnd& link, Instant now) {
    Course& course = course_of(message.context.session, message.returning, now);
    const bool is_strict =
        link.path().is_authenticated();  // so all that may be a replay is refused
    const bool was_silent = now > course.heard_at + kRestartSilence;
    // A packet of another link of the same tunnel has a true tag, but does not belong here, unless
    // a relay has been added or taken out. A replay was sent too early to pass for that.
    if (course.window.started() && message.context.hop != course.hop_in) {
        const bool is_recent =
            double(message.stamp) > double(course.last_stamp) + kRestartSilence / 1ms;
        if (!was_silent || (is_strict && !is_recent)) return Cause::kForeign;
        course.window = ReplayWindow();
    }
    if (message.number == UINT64_MAX) return Cause::kCorrupt;
    if (!course.window.is_new(message.number)) {
        if (is_strict || !was_silent) return Cause::kDuplicate;
        course.window = ReplayWindow();  // the node before has started again with an earlier clock
    }
    Content content = message.content;
    // Only a packet that is newer than all before it may say where the way back leads.
    if (course.window.is_newest(message.number)) {
        content.context = message.context;
        course.stream = content.of.stream;
        course.from = &link;
    }
    course.window.note(message.number);
    course.hop_in = message.context.hop;
    course.heard_at = now;
    course.last_stamp = std::max(course.last_stamp, message.stamp);
    events_.take_parcel(link, datagrams::kCargo.kind, view_into(written(content)), 0, now);
    return std::nullopt;
}

void PlainTunnels::take_report(const Message& message, LinkEnd& link, Instant now) {
    const auto found = courses_.find({message.context.session, message.returning});
    if (found == courses_.end() || found->second.hop_out != message.context.hop) return;
    Course& course = found->second;
    const bool may_restart =
        !link.path().is_authenticated() && now > course.reported_at + kRestartSilence;
    if (message.number <= course.last_report && !may_restart) return;
    course.last_report = message.number;
    course.reported_at = now;
    const bool goes_on = std::exchange(course.since, message.since) == message.since;
    const LossCounts old = goes_on ? course.counts : LossCounts();
    const LossCounts& counts = course.counts = message.counts;
    const LossCounts fresh{counts.packets - old.packets, counts.losses - old.losses,
                           counts.runs - old.runs};
    if (old.packets <= counts.packets && std::max(fresh.losses, fresh.runs) <= fresh.packets)
        link.path().take_losses(fresh);
    if (!link.leads_on) link.path().trusted = link.path().peer;
    const Bytes note = written(datagrams::StatusNote{course.stream, message.status});
    events_.take_note(link, {datagrams::kStatusNote, view_into(note)}, now);
}

// A link without reports never confirms the context, so every parcel has it.
size_t PlainTunnels::carry(LinkEnd& link, const Parcel& parcel, Instant now) {
    Content content = read_as<Content>(parcel.head).value();
    content.data = parcel.body;
    const Content::Context context = content.context.value();
    Course& course = course_of(context.session, !link.leads_on, now);
    course.stream = content.of.stream;
    course.hop_out = context.hop;
    const uint8_t letter = content.is_source() ? kSource : kRepair;
    return Message{letter, !link.leads_on, context, course.next_number++, stamp, content}.send(link,
                                                                                               now);
}

// A report counts up to the packet that was the newest at the last one. Later ones may yet come,
// unless many have overtaken them.
void PlainTunnels::carry(LinkEnd& link, Note note, Instant now) {
    if (note.letter != datagrams::kStatusNote) return;
    const auto [stream, status] = read_as<datagrams::StatusNote>(note.content).value();
    for (auto& [name, course] : courses_) {
        if (course.from != &link || course.stream != stream) continue;
        const auto [session, returning] = name;
        ReplayWindow& window = course.window;
        window.count_until(std::exchange(course.settled_to, window.end() - window.started()));
        window.count_until(window.end() - std::min(window.end(), kMostOvertaking));
        Message{kReport, returning, {session, course.hop_in}, course.next_report++,
                stamp,   {},        window.since(),           window.counts(),
                status}
            .send(link, now);
    }
}

void PlainTunnels::forget(const Link& link) {
    for (auto& [name, course] : courses_)
        if (course.from == &link) course.from = nullptr;
}

PlainTunnels::Course& PlainTunnels::course_of(uint32_t session, bool returning, Instant now) {
    if (courses_.size() == kMostCourses && !courses_.count({session, returning})) {
        const auto idlest = std::min_element(
            courses_.begin(), courses_.end(),
            [](auto& one, auto& other) { return one.second.used_at < other.second.used_at; });
        forgotten_stamp_ = std::max(forgotten_stamp_, idlest->second.last_stamp + 1);
        courses_.erase(idlest);
    }
    const auto [found, is_new] = courses_.try_emplace({session, returning});
    Course& course = found->second;
    course.used_at = now;
    if (is_new) {
        course.not_before = forgotten_stamp_;
        // Numbers start from the wall clock, so that they go on rising when a node starts again.
        course.next_number = course.next_report = stamp << 12;
    }
    return course;
}

}  // namespace batskit::compat
