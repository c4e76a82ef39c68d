cmake_minimum_required(VERSION 3.18...4.0)
project(batskit LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

add_library(core STATIC
  native/analysis/extension.cpp
  native/analysis/release.cpp
  native/codec/checksum.cpp
  native/codec/decoder.cpp
  native/codec/packet.cpp
  native/field/field.cpp
  native/field/kernel.cpp
  native/field/kernel_portable.cpp
  native/graph/checks.cpp
  native/graph/peeler.cpp
  native/graph/peg.cpp
  native/graph/stopping_sets.cpp
  native/plans/analysis.cpp
  native/plans/annealing.cpp
  native/plans/moves.cpp
  native/plans/samples.cpp
  native/plans/slices_portable.cpp
  native/solver/solver.cpp
  native/files/forwarder.cpp
  native/files/forwarding.cpp
  native/files/inlets.cpp
  native/files/sink.cpp
  native/files/source.cpp
  native/files/wire.cpp
  native/link/controller.cpp
  native/link/frames.cpp
  native/link/hmac.cpp
  native/link/link.cpp
  native/link/local_address.cpp
  native/link/node.cpp
  native/link/port.cpp
  native/tunnel/outlet.cpp
  native/tunnel/sessions.cpp
  native/tunnel/stream.cpp
  native/tunnel/wire.cpp)
target_include_directories(core PUBLIC native)

# Each vector kernel gets its own flags and is chosen at run time, so one build runs anywhere.
function(add_kernel name flags)
  target_sources(core PRIVATE native/field/kernel_${name}.cpp)
  set_source_files_properties(native/field/kernel_${name}.cpp PROPERTIES COMPILE_OPTIONS "${flags}")
endfunction()
function(add_slices name flags)
  target_sources(core PRIVATE native/plans/slices_${name}.cpp)
  set_source_files_properties(native/plans/slices_${name}.cpp PROPERTIES COMPILE_OPTIONS "${flags}")
endfunction()

if(NOT MSVC)
  # Fused multiply-adds would make results depend on the compiler and the processor.
  target_compile_options(core PRIVATE -Wall -Wextra -ffp-contract=off)
  include(CheckCXXSymbolExists)
  check_cxx_symbol_exists(__x86_64__ "" TARGET_IS_X86)
  check_cxx_symbol_exists(__aarch64__ "" TARGET_IS_ARM)
  if(TARGET_IS_X86)
    target_compile_definitions(core PUBLIC BATSKIT_X86)
    add_kernel(avx2 "-mavx2")
    add_kernel(avx512 "-mavx512bw")
    add_kernel(gfni "-mavx512bw;-mgfni")
    add_slices(avx2 "-mavx2")
    add_slices(avx512 "-mavx512bw")
  elseif(TARGET_IS_ARM)
    target_compile_definitions(core PUBLIC BATSKIT_NEON)
    add_kernel(neon "")
    add_slices(neon "")
  endif()
endif()

if(SKBUILD)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(nanobind CONFIG REQUIRED)
  nanobind_add_module(_native NOMINSIZE
    native/bindings/analysis.cpp
    native/bindings/codec.cpp
    native/bindings/link.cpp
    native/bindings/field.cpp
    native/bindings/graph.cpp
    native/bindings/module.cpp
    native/bindings/plans.cpp
    native/bindings/simulation.cpp
    native/bindings/files.cpp
    native/bindings/tunnel.cpp)
  target_link_libraries(_native PRIVATE core)
  install(TARGETS _native LIBRARY DESTINATION batskit)
else()
  # Programs that need no Python: for other processors, sanitizers and benchmarks.
  add_executable(self_check tests/native/self_check.cpp)
  target_link_libraries(self_check PRIVATE core)
  add_executable(fuzz_packets EXCLUDE_FROM_ALL tests/native/fuzz_packets.cpp)
  target_link_libraries(fuzz_packets PRIVATE core)
  target_link_options(fuzz_packets PRIVATE -fsanitize=fuzzer)
  add_executable(fuzz_transport EXCLUDE_FROM_ALL tests/native/fuzz_transport.cpp)
  target_link_libraries(fuzz_transport PRIVATE core)
  target_link_options(fuzz_transport PRIVATE -fsanitize=fuzzer)
  add_executable(kernel_benchmark EXCLUDE_FROM_ALL benchmarks/kernel.cpp)
  target_link_libraries(kernel_benchmark PRIVATE core isal)
endif()
