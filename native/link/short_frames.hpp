// The short frames of a link, version 2, as docs/formats.md specifies them.
//
// They name no link, and have only the lowest bits of their number. Both go into the checksum,
// which thereby also tells whose a frame is.
#pragma once

#include "codec/checksum.hpp"
#include "link/frames.hpp"
#include "random.hpp"

namespace batskit {

// What the sender tells the reporter now and then.
struct ReportTerms {
    uint16_t outstanding = 0;  // as in a long frame
    // In the code of `seconds_of`. Reports are no closer than the first, and no later than the
    // last.
    uint8_t round_trip = 0, least_gap = 0, most_delay = 0;

    template <class Io>
    void fields(Io& io) {
        io.field(outstanding);
        io.field(round_trip);
        io.field(least_gap);
        io.field(most_delay);
    }
};

struct ShortFrame {
    static constexpr size_t kOverhead = 7, kTermsBytes = 5;
    static constexpr unsigned kNumberBits = 16;

    enum class Form : uint8_t {
        kNamed,     // a parcel, with the number of its context
        kDefining,  // a parcel, with that number and the context itself
        kFragment,  // a part of either
        kReport,
    };

    Form form = Form::kNamed;
    bool is_prompt = false;  // it asks to be reported at once
    uint64_t number = 0;     // a report has its own, in its content
    std::optional<ReportTerms> terms{};
    View report{};  // that rides on a numbered one
    View content{};
    uint32_t residue = 0;  // of one that was read: what the link and the number must account for

    static bool is_one(View datagram) {
        return datagram.size >= kOverhead && (datagram.data[0] & kMarkBits) == kMark;
    }
    bool is_data() const { return form != Form::kReport; }

    // For the whole `number`, which is a report's own if it is one.
    static uint32_t residue_for(uint64_t link, uint64_t number, bool is_report, bool returning) {
        return uint32_t(derive(link, number << 2 | is_report << 1 | returning));
    }

    static std::optional<ShortFrame> read(View datagram) {
        const size_t end = datagram.size - sizeof residue;
        ShortFrame frame;
        Reader({datagram.data + end, sizeof residue}).field(frame.residue);
        frame.residue ^= crc32c(datagram.data, end);
        Reader reader({datagram.data, end});
        uint8_t first;
        reader.field(first);
        frame.form = Form(first & kFormBits);
        frame.is_prompt = first & kPrompt;
        Reader(reader).field(frame.number, kNumberBits / 8);
        if (frame.is_data()) reader.take(kNumberBits / 8);
        if (first & kHasTerms) frame.terms.emplace().fields(reader);
        uint8_t report_bytes = 0;
        if (first & kHasReport) reader.field(report_bytes);
        frame.report = reader.take(report_bytes);
        reader.remainder(frame.content);
        return reader.sound ? std::optional(frame) : std::nullopt;
    }

    // The content is the frame's own, and then `rest`. Returns the datagram's size.
    size_t write(View rest, uint64_t link, bool returning, Writer& scratch, Outbox& outbox) {
        scratch.bytes.clear();
        scratch.field(uint8_t(kMark | uint8_t(form) | (is_prompt ? kPrompt : 0) |
                              (terms ? kHasTerms : 0) | (report.size ? kHasReport : 0)));
        if (is_data()) scratch.field(number, kNumberBits / 8);
        if (terms) terms->fields(scratch);
        if (report.size) scratch.field(uint8_t(report.size));
        scratch.remainder(report);
        scratch.remainder(content);
        const size_t end = scratch.bytes.size() + rest.size;
        uint8_t* const start = outbox.add_blank(end + sizeof residue);
        std::copy_n(rest.data, rest.size,
                    std::copy(scratch.bytes.begin(), scratch.bytes.end(), start));
        const uint32_t check =
            crc32c(start, end) ^ residue_for(link, number, !is_data(), returning);
        for (size_t i = 0; i < sizeof check; ++i) start[end + i] = uint8_t(check >> (24 - 8 * i));
        return end + sizeof residue;
    }

  private:
    static constexpr uint8_t kMark = 0x80, kMarkBits = 0xE0, kFormBits = 3;
    static constexpr uint8_t kPrompt = 4, kHasTerms = 8, kHasReport = 16;
};

}  // namespace batskit
