#include "link/framers.hpp"

namespace batskit {
namespace {

// The terms go with one frame in so many, or sooner if a look shows that they have changed.
constexpr uint32_t kFramesPerTerms = 16, kFramesPerLook = 4;
constexpr int kNotableChange = 12;  // in the code of `seconds_of`, which is a factor of 1.7
constexpr size_t kTriesEach = 8;    // of a fragment, on average, before its whole is given up
constexpr size_t kFragmentsOfAWhole = 256, kWholeBits = 16;
constexpr size_t kLongestFrame = kLargestDatagram - kLongestSeal;

}  // namespace

size_t LongFramer::send(const Parcel& parcel, Instant now) {
    Path& path = at_.path;
    const size_t size = parcel.head.size + parcel.body.size;
    const size_t room =
        std::min(path.mtu.bytes() - path.ip_bytes(0), kLongestFrame) - Frame::kOverhead;
    if (size <= room) {
        path.mtu.note_whole();
        Frame frame{parcel.cargo.kind};
        frame.cargo = &parcel.cargo;
        frame.content = parcel.head;
        return send_frame(frame, parcel.body, {{}, &parcel.cargo, parcel.tag}, now);
    }
    Writer whole;
    whole.remainder(parcel.head);
    whole.remainder(parcel.body);
    const Cut cut(size, room - Fragment::kHeaderBytes);
    size_t bytes = 0;
    for (size_t i = 0; i < cut.count; ++i) {
        const Bytes fragment = written(
            Fragment{parcel.cargo.kind, uint8_t(i), uint8_t(cut.count), cut.part(whole.bytes, i)});
        bytes += send_frame({Kind::kFragment}, view_into(fragment),
                            {{}, &parcel.cargo, parcel.tag, /*continues=*/i + 1 < cut.count}, now);
    }
    if (const auto longer = path.mtu.note_split())
        send_probe(std::min(*longer - path.ip_bytes(0), size + Frame::kOverhead), now);
    return bytes;
}

void LongFramer::send_probe(size_t datagram_bytes, Instant now) {
    const Bytes padding(datagram_bytes - std::min(datagram_bytes, Frame::kOverhead));
    at_.path.expects_prompt_report = true;
    send_frame({Kind::kProbe}, view_into(padding), {}, now);
}

size_t LongFramer::send_frame(Frame frame, View body, SentFrame record, Instant now) {
    Path& path = at_.path;
    frame.returning = !at_.link.leads_on;
    frame.link = at_.id;
    frame.number = path.sent().next_number();
    frame.outstanding = uint16_t(path.sent().size());
    frame.round_trip = path.round_trip_code;
    const size_t bytes = write_frame(frame, body, path.outbox);
    path.note_sent(record, bytes, /*is_probe=*/frame.kind == Kind::kProbe && body.size == 0, now);
    return bytes;
}

void LongFramer::take(const Frame& frame, Instant now) {
    if (frame.cargo) at_.events.take_parcel(at_.link, frame.kind, frame.content, frame.number, now);
    if (frame.kind != Kind::kFragment) return;
    if (const auto fragment = read_as<Fragment>(frame.content))
        if (const auto whole = fragments_.add(frame.number, *fragment))
            at_.events.take_parcel(at_.link, fragment->kind, view_into(*whole), frame.number, now);
}

// For a frame's content. The terms may have to wait for a shorter one.
size_t ShortFramer::room() const {
    const Path& path = at_.path;
    return std::min(path.mtu.bytes() - path.ip_bytes(0), kLongestFrame) - ShortFrame::kOverhead;
}

size_t ShortFramer::send(const Parcel& parcel, Instant now) {
    for (Writer* writer : {&context_, &own_, &head_}) writer->bytes.clear();
    context_.field(parcel.cargo.kind);
    const View body = parcel.cargo.abridge(parcel.head, parcel.body, context_, own_);
    SentFrame record{{}, &parcel.cargo, parcel.tag};
    record.context = sent_.use(context_.bytes);
    head_.field(record.context.slot);
    if (record.context.defines) {
        head_.field(uint8_t(context_.bytes.size()));
        head_.remainder(context_.view());
    }
    head_.remainder(own_.view());
    const Form form = record.context.defines ? Form::kDefining : Form::kNamed;
    const size_t size = head_.bytes.size() + body.size;
    if (size <= room()) {
        at_.path.mtu.note_whole();
        const bool is_urgent = parcel.is_urgent || parcel.cargo.is_urgent;
        return send_frame(form, head_.view(), body, record, is_urgent, now);
    }

    head_.remainder(body);
    constexpr size_t kHeaders = ShortFrame::kTermsBytes + kWholeBits / 8 + Fragment::kHeaderBytes;
    const Cut cut(size, room() - kHeaders);
    const size_t tries = parcel.cargo.is_urgent ? 0 : kTriesEach * cut.count;
    const uint64_t whole = next_whole_++;
    wholes_.emplace(whole, Whole{record, form, head_.bytes, cut, cut.count, tries});
    size_t bytes = 0;
    for (size_t i = 0; i < cut.count; ++i) bytes += send_fragment(whole, i, now);
    // A context that is being defined is no sign that the packets are too long.
    const size_t named = size - (record.context.defines ? context_.bytes.size() + 1 : 0);
    if (const auto longer = named > room() ? at_.path.mtu.note_split() : std::nullopt)
        probes_.send_probe(std::min(*longer - at_.path.ip_bytes(0), size + Frame::kOverhead), now);
    return bytes;
}

size_t ShortFramer::send_fragment(uint64_t number, size_t index, Instant now) {
    const auto found = wholes_.find(number);
    if (found == wholes_.end()) return 0;
    const Whole& whole = found->second;
    Writer head;
    head.field(number, kWholeBits / 8);
    Fragment{Kind(whole.form), uint8_t(index), uint8_t(whole.cut.count)}.fields(head);
    SentFrame record{{}, whole.parcel.cargo, number * kFragmentsOfAWhole + index};
    record.is_kept = true;
    return send_frame(Form::kFragment, head.view(), whole.cut.part(whole.bytes, index), record,
                      whole.parcel.cargo->is_urgent, now);
}

size_t ShortFramer::send_frame(Form form, View head, View body, SentFrame record, bool is_urgent,
                               Instant now) {
    Path& path = at_.path;
    // Reports that are not earned are only for a link that has time for them.
    const bool is_prompt = is_urgent && !path.budget->is_crowded() && !path.controller().is_busy();
    ShortFrame frame{form, is_prompt, path.sent().next_number()};
    frame.content = head;
    size_t spare = room() - std::min(room(), head.size + body.size);

    const ReportTerms terms = frames_until_terms_ % kFramesPerLook ? told_ : path.terms();
    const bool has_changed = std::abs(terms.least_gap - told_.least_gap) > kNotableChange ||
                             std::abs(terms.most_delay - told_.most_delay) > kNotableChange;
    if ((frames_until_terms_ == 0 || has_changed) && spare >= ShortFrame::kTermsBytes) {
        frame.terms = told_ = terms;
        frames_until_terms_ = kFramesPerTerms;
        spare -= ShortFrame::kTermsBytes;
    }
    frames_until_terms_ -= frames_until_terms_ > 0;
    const Bytes report = ride_(std::min<size_t>(spare, UINT8_MAX) - (spare > 0), now);
    frame.report = view_into(report);

    const size_t bytes = frame.write(body, at_.id, !at_.link.leads_on, scratch_, path.outbox);
    path.expects_prompt_report = is_prompt;
    path.note_sent(record, bytes, /*is_probe=*/false, now);
    return bytes;
}

void ShortFramer::settle(const SentFrame& frame, bool arrived, Instant now) {
    if (!frame.is_kept) return conclude(frame, arrived, now);
    const auto found = wholes_.find(frame.tag / kFragmentsOfAWhole);
    if (found == wholes_.end()) return;
    Whole& whole = found->second;
    if (!arrived && whole.tries_left > 0 && frame.departure.bytes <= at_.path.mtu.bytes()) {
        --whole.tries_left;
        return lost_.push_back(frame.tag);
    }
    if (arrived && --whole.missing > 0) return;
    conclude(wholes_.extract(found).mapped().parcel, arrived, now);
}

void ShortFramer::conclude(const SentFrame& parcel, bool arrived, Instant now) {
    sent_.settle(parcel.context, arrived);
    at_.events.settle(at_.link, parcel.cargo->kind, parcel.tag, arrived, now);
}

void ShortFramer::resend(Instant now) {
    for (; !lost_.empty() && at_.path.ready_at() <= now; lost_.pop_front())
        send_fragment(lost_.front() / kFragmentsOfAWhole, lost_.front() % kFragmentsOfAWhole, now);
}

void ShortFramer::give_up(Instant now) {
    for (const auto& [number, whole] : std::exchange(wholes_, {}))
        conclude(whole.parcel, false, now);
}

bool ShortFramer::take(const ShortFrame& frame, Instant now) {
    if (frame.form != Form::kFragment)
        return take_parcel(frame.form, frame.content, frame.number, now);
    Reader reader(frame.content);
    uint64_t number;
    Fragment fragment;
    reader.field(number, kWholeBits / 8);
    fragment.fields(reader);
    if (!reader.sound) return false;
    number = expanded(number, kWholeBits, newest_whole_);
    newest_whole_ = std::max(newest_whole_, number);
    const auto whole = fragments_.add(number * kFragmentsOfAWhole + fragment.index, fragment);
    return !whole || take_parcel(Form(fragment.kind), view_into(*whole), frame.number, now);
}

bool ShortFramer::take_parcel(Form form, View bytes, uint64_t number, Instant now) {
    Reader reader(bytes);
    const std::optional<View> context = heard_.read(form, number, reader);
    const Cargo* const cargo =
        context && context->size ? cargo_of(Kind(context->data[0]), at_.cargoes) : nullptr;
    View rest;
    reader.remainder(rest);
    restored_.bytes.clear();
    if (!cargo || !cargo->restore({context->data + 1, context->size - 1}, rest, restored_))
        return false;
    at_.events.take_parcel(at_.link, cargo->kind, restored_.view(), number, now);
    return true;
}

}  // namespace batskit
