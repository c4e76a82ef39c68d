#include "bindings/common.hpp"

NB_MODULE(_native, module) {
    using namespace batskit;
    module.doc() = "The hot loops of batskit. _native.pyi describes them.";
    nb::set_leak_warnings(false);  // codes live in caches until the process ends
    bind_field(module);
    bind_graph(module);
    bind_analysis(module);
    bind_simulation(module);
    bind_plans(module);
    bind_codec(module);
    bind_link(module);
    bind_files(module);
    bind_tunnel(module);
#if defined(BATSKIT_SOCKETS)
    bind_socket(module);
#endif
}
