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
    bind_files(module);
    bind_datagrams(module);
    bind_node(module);
    bind_secure(module);
#if defined(BATSKIT_SOCKETS)
    bind_io(module);
#endif
}
