cmake_minimum_required(VERSION 3.18...4.0)
project(batskit LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

# Sources that share headers are compiled as one, which saves a third of the time of a build.
function(add_together target group)
  list(TRANSFORM ARGN PREPEND native/ OUTPUT_VARIABLE sources)
  target_sources(${target} PRIVATE ${sources})
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${group})
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
endfunction()

add_library(core STATIC
  native/codec/checksum.cpp
  native/field/kernel_portable.cpp
  native/plans/slices_portable.cpp)
add_together(core coding
  codec/decoder.cpp codec/packet.cpp field/field.cpp field/kernel.cpp processor.cpp
  graph/checks.cpp graph/peeler.cpp graph/peg.cpp graph/stopping_sets.cpp solver/solver.cpp)
add_together(core study
  analysis/extension.cpp analysis/release.cpp
  plans/analysis.cpp plans/annealing.cpp plans/moves.cpp plans/samples.cpp)
add_together(core link
  link/controller.cpp link/framers.cpp link/frames.cpp link/link_end.cpp link/path.cpp)
add_together(core files
  services/files/abridging.cpp services/files/files.cpp services/files/forwarder.cpp services/files/holdings.cpp
  services/files/outlet.cpp services/files/sink.cpp services/files/source.cpp
  services/files/wire.cpp)
add_together(core datagrams
  services/datagrams/outlet.cpp services/datagrams/sessions.cpp services/datagrams/stream.cpp
  services/datagrams/wire.cpp)
add_together(core node compat/files.cpp compat/tunnels.cpp node/node.cpp secure/vault.cpp)
target_include_directories(core PUBLIC native)

# Only the socket calls need POSIX. Without them, all but the network commands work.
if(UNIX)
  target_compile_definitions(core PUBLIC BATSKIT_SOCKETS)
  add_together(core io io/local_address.cpp io/port.cpp secure/hmac.cpp)
endif()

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
    set_source_files_properties(native/codec/checksum.cpp native/secure/sha_instructions.cpp
      PROPERTIES COMPILE_OPTIONS -march=armv8-a+crc+crypto)
  endif()
  if(UNIX AND (TARGET_IS_X86 OR TARGET_IS_ARM))
    target_sources(core PRIVATE native/secure/sha_instructions.cpp)
  endif()
endif()

if(MINGW)
  # Its libraries are not among those of Windows.
  target_link_options(core INTERFACE -static)
  if(TARGET_IS_X86 AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
    # GCC spills wide vectors as if it had aligned the stack of Windows, which it cannot (bug 54412).
    target_compile_options(core PRIVATE -Wa,-muse-unaligned-vector-move)
  endif()
endif()

if(SKBUILD)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module
    ${SKBUILD_SABI_COMPONENT})
  find_package(nanobind CONFIG REQUIRED)
  # nanobind has a stable ABI from Python 3.12 on, and ignores the wish before.
  nanobind_add_module(_native NOMINSIZE STABLE_ABI native/bindings/datagrams.cpp)
  add_together(_native coding
    bindings/analysis.cpp bindings/codec.cpp bindings/field.cpp bindings/graph.cpp
    bindings/module.cpp bindings/plans.cpp bindings/simulation.cpp)
  add_together(_native files bindings/node.cpp bindings/files.cpp bindings/secure.cpp)
  if(UNIX)
    add_together(_native files bindings/io.cpp)
  endif()
  get_target_property(nanobind_library _native LINK_LIBRARIES)
  set_target_properties(${nanobind_library} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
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
