#include <algorithm>
#include <cstdlib>

#include "bindings/common.hpp"
#include "field/kernel.hpp"
#include "random.hpp"

namespace batskit {
namespace {

nb::list multiply(unsigned size, const std::vector<std::vector<uint8_t>>& matrix,
                  const std::vector<nb::bytes>& packets) {
    const Field& field = Field::of(size);
    const size_t bytes = packets.at(0).size();
    std::vector<uint8_t> cells;
    for (const auto& row : matrix) {
        require(row.size() == packets.size(), "the matrix needs a column for each packet");
        cells.insert(cells.end(), row.begin(), row.end());
    }
    std::vector<const uint8_t*> inputs;
    for (const nb::bytes& packet : packets) {
        require(packet.size() == bytes, "the packets differ in size");
        inputs.push_back(static_cast<const uint8_t*>(packet.data()));
    }
    const BlankBytes products(matrix.size(), bytes);
    without_gil([&] {
        kernel().multiply(field, {cells.data(), matrix.size(), inputs.size(), inputs.size()},
                          inputs.data(), products.places.data(), bytes);
    });
    return products.objects;
}

}  // namespace

void bind_field(nb::module_& module) {
    module.def("kernels", [] {
        std::vector<std::string> names;
        for (const Kernel* available : available_kernels()) names.push_back(available->name);
        return names;
    });
    module.def("kernel", [] { return kernel().name; });
    module.def("use_kernel", use_kernel);
    module.def("multiply", multiply);
    module.def("derive", derive);
}

}  // namespace batskit
