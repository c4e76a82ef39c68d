// What the bindings share. Each checks its arguments, and lets go of the GIL for any real work.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <chrono>
#include <cstdint>
#include <memory>
#include <stdexcept>
#include <thread>
#include <vector>

namespace batskit {

namespace nb = nanobind;
using namespace nb::literals;

// Lets go of the GIL for its lifetime.
class GilRelease {
  public:
    GilRelease() : state_(PyEval_SaveThread()) {}
    GilRelease(const GilRelease&) = delete;

    // Before Python 3.14, a daemon thread that asks for the GIL at exit is ended by unwinding its
    // stack, which aborts the process in a destructor. So it stays here instead, as later Pythons
    // make it do.
    ~GilRelease() {
        try {
            PyEval_RestoreThread(state_);
        } catch (...) {
            for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
        }
    }

  private:
    PyThreadState* state_;
};

using WithoutGil = nb::call_guard<GilRelease>;

void bind_field(nb::module_&);
void bind_graph(nb::module_&);
void bind_analysis(nb::module_&);
void bind_plans(nb::module_&);
void bind_simulation(nb::module_&);
void bind_codec(nb::module_&);
void bind_node(nb::module_&);
void bind_secure(nb::module_&);
void bind_io(nb::module_&);
void bind_files(nb::module_&);
void bind_datagrams(nb::module_&);

template <class Work>
auto without_gil(Work&& work) {
    const GilRelease released;
    return work();
}

inline void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

template <class T>
using Array = nb::ndarray<nb::numpy, T>;

// Hands a vector's memory to NumPy.
template <class T>
Array<T> to_array(std::vector<T> values, std::initializer_list<size_t> shape) {
    auto* const held = new std::vector<T>(std::move(values));
    const nb::capsule owner(held, [](void* p) noexcept { delete static_cast<std::vector<T>*>(p); });
    return Array<T>(held->data(), shape, owner);
}

// The bytes of any contiguous buffer, which cannot move or shrink while this lives.
class Buffer {
  public:
    explicit Buffer(nb::handle object) {
        if (PyObject_GetBuffer(object.ptr(), &view_, PyBUF_SIMPLE)) throw nb::python_error();
    }
    ~Buffer() { PyBuffer_Release(&view_); }
    Buffer(const Buffer&) = delete;

    const uint8_t* data() const { return static_cast<const uint8_t*>(view_.buf); }
    size_t size() const { return size_t(view_.len); }

  private:
    Py_buffer view_;
};

// New `bytes` objects, to be filled before Python sees them.
struct BlankBytes {
    nb::list objects;
    std::vector<uint8_t*> places;

    BlankBytes(size_t count, size_t size) {
        places.reserve(count);
        while (places.size() < count) {
            const auto object = nb::steal(PyBytes_FromStringAndSize(nullptr, Py_ssize_t(size)));
            if (!object) throw nb::python_error();
            places.push_back(reinterpret_cast<uint8_t*>(PyBytes_AsString(object.ptr())));
            objects.append(object);
        }
    }
};

}  // namespace batskit
