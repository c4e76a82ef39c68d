// Where a transfer's batches come from: which block gets the next one, and how many of its packets.
//
// The links ask for a batch whenever they have room, so nothing here sets a rate. A block first
// gets what it should need. Once all that has arrived or is lost, it gets what it still lacks.
// Where nobody will say what that is, the caller schedules every batch.
#pragma once

#include <set>

#include "codec/encoder.hpp"
#include "services/files/assembly.hpp"
#include "services/files/receivers.hpp"

namespace batskit::files {

class Source {
  public:
    struct Batch {
        Header header;
        PacketRun run;
        uint32_t depth;  // the batches that take turns, on a link without reports
    };

    static Batch batch_of(Encoder& encoder, uint32_t batch, uint32_t count, uint32_t depth);

    // `window` is the number of blocks that a receiver has room for, and `lead` the number that
    // are to be ready before their turn. Blocks can be asked for again only if it `rewinds`.
    Source(Codes codes, uint64_t transfer, uint32_t window, uint32_t lead, bool rewinds, View label,
           uint32_t depth);
    // One that is not steered.
    explicit Source(uint64_t transfer) : transfer(transfer), is_steered(false) {}
    Source(const Source&) = delete;

    // The block that the caller should read next, if any. An `urgent` one has a lead of its own.
    std::optional<uint32_t> wanted(bool urgent = false) const;
    // The file's last block has its digest.
    void add_block(uint32_t index, View data, uint32_t packet_size, std::optional<Digest> digest);

    void schedule(Batch batch) { scheduled_.push_back(std::move(batch)); }
    size_t scheduled() const { return scheduled_.size(); }

    void take(Receiver& receiver, const Acknowledgement& news, Instant now);
    // For the link that asks.
    std::optional<Batch> next_batch(const Link& link, Instant now);
    bool has_urgent() const { return !urgent_.empty() || (label_ && announcements_ == 0); }
    // When `next_batch`, having had none, will have one, if no news and no block comes first.
    Instant due() const;

    bool has_open_blocks() const { return !blocks_.empty(); }
    bool is_resting() const { return may_rest && blocks_.empty(); }

    const uint64_t transfer;
    const bool is_steered = true;  // by acknowledgements
    const std::shared_ptr<Receivers> receivers = std::make_shared<Receivers>();
    bool may_rest = false;        // so it says little while all its blocks have arrived
    uint64_t changes = 0;         // of a receiver's status, or of the list of them
    Instant moved_at = kLongAgo;  // when a receiver last got further
    Instant told_to_wait_at = kLongAgo;

  private:
    struct Block {
        // It is encoded when its turn comes, in the code that its receivers then know.
        Bytes data;
        uint32_t packet_size = 0;
        std::optional<Digest> digest;
        std::shared_ptr<Encoder> encoder;

        bool all_arrives = false;  // of each batch, at every receiver
        uint32_t next_batch = 0;
        uint32_t allowance = 0;         // packets that are still to be made
        uint32_t each = kMaxBatchSize;  // the most of one batch
        uint64_t lacked = 0;            // by all receivers together, at the last look
        Instant changed_at;             // that, or when its last batch was made
        uint64_t end = 0;               // the packets that had been made by then
    };
    struct Made {
        uint64_t position;
        Instant time;
    };

    void review(Instant now);
    void review(uint32_t index, Block& block, Instant now);
    bool is_lacked(uint32_t index) const;
    bool has_settled(const Block& block, const Receiver& receiver) const;
    uint32_t packets_for(const Receiver& receiver, uint32_t shortfall) const;
    bool runs_systematic() const;
    void start(uint32_t index, Block& block);
    std::optional<Batch> make_batch(uint32_t index, Block& block, Instant now);
    Batch announce(bool label, const Link& link, Instant now);
    uint32_t lowest_base() const;
    uint32_t window() const;

    const Codes codes_;
    const uint32_t window_ = 0, lead_ = 0, depth_ = 1;
    const bool rewinds_ = false;
    std::deque<Batch> scheduled_;

    std::map<uint32_t, Block> blocks_;       // those that a receiver may lack
    std::set<uint32_t> unstarted_, urgent_;  // the latter have packets that are still to be made
    uint32_t unread_ = 0;                    // the first block that was never asked for
    uint32_t let_go_ = 0;                    // a pipe's blocks before this one are gone
    bool ended_ = false;
    uint32_t fresh_batch_ = 0;  // no block has had this number or a higher one

    std::shared_ptr<Encoder> first_block_, label_;
    uint32_t announcements_ = 0;
    Seconds announcement_gap_{};
    std::map<uint64_t, Made> made_;  // by block and batch, for the open blocks
    uint64_t position_ = 0;
    Instant made_at_ = kLongAgo, reviewed_at_ = kLongAgo, labelled_at_ = kLongAgo;
    bool is_idle_ = false;  // the links have asked in vain
};

}  // namespace batskit::files
