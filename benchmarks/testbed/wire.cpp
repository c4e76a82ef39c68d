// Lossy links of limited rate between network namespaces, for any IP traffic. hosts.py starts it.
//
// Each line of its input is a link: a namespace and a device for either end, and then its figures.
// After an empty line it carries packets. "?" then prints each link's counts, a link's index with
// new figures changes it, and the end of the input stops it.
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
#include <random>
#include <sstream>
#include <vector>

namespace {

constexpr double kStallPeriod = 0.1;  // seconds
constexpr double kShortestSleep = 1e-4, kLongestSleep = 0.05;

double now() {
    const auto time = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(time).count();
}

double uniform() {
    static std::mt19937_64 generator(std::random_device{}());
    return std::uniform_real_distribution<double>()(generator);
}

struct Figures {
    double loss, burst, delay, bits, queue, jitter, stall, mtu;
};

// One direction of a link. Loss comes after the queue, so a lost packet has taken its turn.
struct Way {
    int from, to;
    Figures is{};
    double free_at = 0, waited = 0;
    bool was_lost = false;
    long packets = 0, bytes = 0, overflowed = 0;
    std::deque<std::pair<double, std::string>> under_way{};

    bool loses() {
        if (is.burst <= 1 || is.loss == 0 || is.loss == 1) return uniform() < is.loss;
        return was_lost =
                   uniform() < (was_lost ? 1 - 1 / is.burst : is.loss / (1 - is.loss) / is.burst);
    }

    void take(const char* data, long size, double time) {
        ++packets;
        bytes += size;
        if (double(size) > is.mtu) return;
        if (free_at - time > is.queue) return void(++overflowed);
        waited += std::max(free_at - time, 0.0);
        free_at = std::max(free_at, time) + 8 * double(size) / is.bits;
        const double arrival = free_at + is.delay + is.jitter * uniform();
        const double stalls_until = std::floor(arrival / kStallPeriod) * kStallPeriod + is.stall;
        if (!loses())
            under_way.emplace_back(std::max(arrival, stalls_until), std::string(data, size));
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
    double back_loss;
    line >> is.loss >> is.burst >> is.delay >> is.bits >> is.queue >> back_loss >> is.jitter >>
        is.stall >> is.mtu;
    back.is = is;
    back.is.loss = back_loss;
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

int main() {
    std::vector<Way> ways;
    for (std::string text; getline(std::cin, text) && !text.empty();) {
        std::istringstream line(text);
        std::string near_space, near_device, far_space, far_device;
        line >> near_space >> near_device >> far_space >> far_device;
        Way down{open_device(near_space, near_device), open_device(far_space, far_device)};
        Way back{down.to, down.from};
        read_figures(line, down, back);
        ways.insert(ways.end(), {down, back});
    }
    std::vector<pollfd> watched;
    for (const Way& way : ways) watched.push_back({way.from, POLLIN, 0});
    watched.push_back({STDIN_FILENO, POLLIN, 0});
    std::cout << "ready" << std::endl;

    static char data[1 << 16];
    do {
        double sleep = kLongestSleep;
        for (Way& way : ways) sleep = std::min(sleep, std::max(way.deliver(), kShortestSleep));
        const timespec limit{0, long(sleep * 1e9)};
        ppoll(watched.data(), watched.size(), &limit, nullptr);
        for (size_t i = 0; i < ways.size(); ++i)
            for (long size;
                 watched[i].revents && (size = read(ways[i].from, data, sizeof data)) > 0;)
                ways[i].take(data, size, now());
    } while (!watched.back().revents || obey(ways));
}
