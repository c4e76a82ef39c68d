// The clients of an entry. The tunnel knows each by a number, its flow.
#pragma once

#include <algorithm>
#include <map>
#include <string>

namespace batskit::datagrams {

class Clients {
  public:
    static constexpr size_t kMost = 512;

    uint32_t flow_of(const std::string& address) {
        auto found = by_address_.find(address);
        if (found == by_address_.end()) {
            if (by_address_.size() == kMost) forget_idlest();
            by_flow_[next_flow_] = address;
            found = by_address_.emplace(address, Client{next_flow_++, 0}).first;
        }
        found->second.last_use = ++uses_;
        return found->second.flow;
    }

    // Unless the client has been forgotten.
    const std::string* address_of(uint32_t flow) {
        const auto found = by_flow_.find(flow);
        if (found == by_flow_.end()) return nullptr;
        by_address_.at(found->second).last_use = ++uses_;
        return &found->second;
    }

  private:
    struct Client {
        uint32_t flow;
        uint64_t last_use;  // in either direction, by the count of all uses
    };

    void forget_idlest() {
        const auto idlest = std::min_element(
            by_address_.begin(), by_address_.end(),
            [](auto& one, auto& other) { return one.second.last_use < other.second.last_use; });
        by_flow_.erase(idlest->second.flow);
        by_address_.erase(idlest);
    }

    std::map<std::string, Client> by_address_;
    std::map<uint32_t, std::string> by_flow_;
    uint32_t next_flow_ = 0;
    uint64_t uses_ = 0;
};

}  // namespace batskit::datagrams
