// Lossy links of limited rate between network namespaces, for any IP traffic. hosts.py starts it.
//
// Each line of its input is a link: a namespace and a device for either end, and then its figures.
// After an empty line it carries packets. "?" then prints each link's counts, a link's index with
// new figures changes it, and the end of the input stops it. With the argument "shared", all links
// are one radio channel.
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <chrono>
#include <cmath>
#include <cstring>
#include <deque>
#include <iostream>
#include <map>
#include <random>
#include <sstream>
#include <vector>

namespace {

constexpr double kStallPeriod = 0.1;  // seconds
constexpr double kShortestSleep = 1e-4, kLongestSleep = 0.05;
constexpr double kRadioGap = 20;    // bytes whose time each frame takes beside its own
constexpr size_t kRadioQueue = 50;  // frames at each host

double now() {
    const auto time = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(time).count();
}

double uniform() {
    static std::mt19937_64 generator(std::random_device{}());
    return std::uniform_real_distribution<double>()(generator);
}

struct Figures {
    double loss, burst, delay, bits, queue, jitter, stall, mtu, policed, bucket;
};

// One direction of a link. Loss comes after the queue, so a lost packet has taken its turn.
struct Way {
    std::string host;
    int from, to;
    Figures is{};
    double free_at = 0, waited = 0, bucket_full_at = 0;
    bool was_lost = false;
    long packets = 0, bytes = 0, overflowed = 0;
    std::deque<std::pair<double, std::string>> under_way{};

    bool loses() {
        if (is.burst <= 1 || is.loss == 0 || is.loss == 1) return uniform() < is.loss;
        return was_lost =
                   uniform() < (was_lost ? 1 - 1 / is.burst : is.loss / (1 - is.loss) / is.burst);
    }

    // Counts a packet, and says whether it gets as far as the queue.
    bool admits(long size, double time) {
        ++packets;
        bytes += size;
        if (double(size) > is.mtu) return false;
        if (is.policed == 0) return true;
        const double full_at = std::max(bucket_full_at, time) + 8 * double(size) / is.policed;
        if (full_at - time > 8 * is.bucket / is.policed) return ++overflowed, false;
        bucket_full_at = full_at;
        return true;
    }

    void take(std::string packet, double time) {
        if (free_at - time > is.queue) return void(++overflowed);
        waited += std::max(free_at - time, 0.0);
        free_at = std::max(free_at, time) + 8 * double(packet.size()) / is.bits;
        carry(std::move(packet), free_at);
    }

    void carry(std::string packet, double sent) {
        const double arrival = sent + is.delay + is.jitter * uniform();
        const double stalls_until = std::floor(arrival / kStallPeriod) * kStallPeriod + is.stall;
        if (!loses()) under_way.emplace_back(std::max(arrival, stalls_until), std::move(packet));
    }

    // Returns the seconds until the next packet arrives.
    double deliver() {
        for (; !under_way.empty() && under_way.front().first <= now(); under_way.pop_front()) {
            const std::string& packet = under_way.front().second;
            if (write(to, packet.data(), packet.size()) < 0) continue;  // the device is down
        }
        return under_way.empty() ? kLongestSleep : under_way.front().first - now();
    }
};

// One frame is on the air at a time, and the hosts that have one take turns. Nothing collides.
class Channel {
  public:
    void take(Way& way, std::string packet, double time) {
        auto& queue = queues_[way.host];
        if (queue.size() == kRadioQueue) return void(++way.overflowed);
        queue.push_back({&way, std::move(packet), time});
    }

    // Returns the seconds until the channel may have to be given to the next frame.
    double advance() {
        while (free_at_ <= now()) {
            if (queues_.empty()) return kLongestSleep;
            auto next = queues_.upper_bound(last_host_);
            if (next == queues_.end()) next = queues_.begin();
            last_host_ = next->first;
            auto [way, packet, offered] = std::move(next->second.front());
            next->second.pop_front();
            if (next->second.empty()) queues_.erase(next);
            const double start = std::max(free_at_, offered);
            way->waited += start - offered;
            free_at_ = start + 8 * (double(packet.size()) + kRadioGap) / way->is.bits;
            way->carry(std::move(packet), free_at_);
        }
        return free_at_ - now();
    }

  private:
    struct Frame {
        Way* way;
        std::string packet;
        double offered;
    };
    std::map<std::string, std::deque<Frame>> queues_;  // of the hosts that have a frame
    std::string last_host_;
    double free_at_ = 0;
};

int open_device(const std::string& space, const std::string& name) {
    ifreq request{};
    request.ifr_flags = IFF_TUN | IFF_NO_PI;
    name.copy(request.ifr_name, IFNAMSIZ - 1);
    if (setns(open(("/run/netns/" + space).c_str(), O_RDONLY), CLONE_NEWNET) == 0)
        if (const int device = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
            !ioctl(device, TUNSETIFF, &request))
            return device;
    std::perror("cannot make a device");
    std::exit(1);
}

void read_figures(std::istream& line, Way& down, Way& back) {
    Figures& is = down.is;
    double back_loss, back_bits, back_queue;
    line >> is.loss >> is.burst >> is.delay >> is.bits >> is.queue >> back_loss >> is.jitter >>
        is.stall >> is.mtu >> back_bits >> is.policed >> is.bucket >> back_queue;
    back.is = is;
    back.is.loss = back_loss;
    back.is.bits = back_bits;
    back.is.queue = back_queue;
}

// Returns false at the end of the input.
bool obey(std::vector<Way>& ways) {
    std::string text;
    if (!getline(std::cin, text)) return false;
    std::istringstream line(text);
    if (size_t index; line >> index) read_figures(line, ways.at(2 * index), ways.at(2 * index + 1));
    for (size_t i = 0; i < ways.size(); i += 2)
        std::cout << ways[i].packets << ' ' << ways[i].bytes << ' ' << ways[i].overflowed << ' '
                  << ways[i].waited << ' ';
    std::cout << std::endl;
    return true;
}

}  // namespace

int main(int count, char** words) {
    const bool is_shared = count > 1 && std::strcmp(words[1], "shared") == 0;
    Channel channel;
    std::vector<Way> ways;
    for (std::string text; getline(std::cin, text) && !text.empty();) {
        std::istringstream line(text);
        std::string near_space, near_device, far_space, far_device;
        line >> near_space >> near_device >> far_space >> far_device;
        Way down{near_space, open_device(near_space, near_device),
                 open_device(far_space, far_device)};
        Way back{far_space, down.to, down.from};
        read_figures(line, down, back);
        ways.insert(ways.end(), {down, back});
    }
    std::vector<pollfd> watched;
    for (const Way& way : ways) watched.push_back({way.from, POLLIN, 0});
    watched.push_back({STDIN_FILENO, POLLIN, 0});
    std::cout << "ready" << std::endl;

    static char data[1 << 16];
    do {
        double sleep = std::max(channel.advance(), kShortestSleep);
        for (Way& way : ways) sleep = std::min(sleep, std::max(way.deliver(), kShortestSleep));
        const timespec limit{0, long(sleep * 1e9)};
        ppoll(watched.data(), watched.size(), &limit, nullptr);
        for (size_t i = 0; i < ways.size(); ++i)
            for (long size;
                 watched[i].revents && (size = read(ways[i].from, data, sizeof data)) > 0;) {
                if (!ways[i].admits(size, now())) continue;
                if (is_shared)
                    channel.take(ways[i], std::string(data, size), now());
                else
                    ways[i].take(std::string(data, size), now());
            }
    } while (!watched.back().revents || obey(ways));
}
