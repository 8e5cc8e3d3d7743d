cmake_minimum_required(VERSION 3.18...3.30)
project(gpuprice LANGUAGES CXX)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The cpu backend uses the vector extensions of GCC and Clang.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

include_directories(kernels)
nanobind_add_module(_native kernels/cpu/module.cpp)
target_link_libraries(_native PRIVATE Threads::Threads)

# A fused multiply-add rounds once where NumPy rounds twice, so contraction would change the bits.
set(EXACT -O3 -fno-fast-math -ffp-contract=off -fno-math-errno -fvisibility=hidden)

# It uses the standard library, whose code the linker shares, so it is built for every processor.
add_library(scheduler OBJECT kernels/cpu/scheduler.cpp)
target_compile_options(scheduler PRIVATE ${EXACT})
target_link_libraries(_native PRIVATE scheduler)

# One copy of the kernel for each instruction set; cpu/module.cpp picks among them at run time.
function(add_instruction_set name)
  add_library(march_${name} OBJECT kernels/cpu/kernel.cpp)
  target_compile_definitions(march_${name} PRIVATE INSTRUCTION_SET=${name})
  target_compile_options(march_${name} PRIVATE ${EXACT} ${ARGN})
  target_link_libraries(_native PRIVATE march_${name})
endfunction()

add_instruction_set(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  # Left alone, GCC copies a pack in halves of registers, which then stall the loads of whole ones.
  include(CheckCXXCompilerFlag)
  check_cxx_compiler_flag(-mmove-max=256 HAS_MOVE_MAX)
  if(HAS_MOVE_MAX)
    set(WHOLE_COPIES -mmove-max=256 -mstore-max=256)
  endif()
  add_instruction_set(avx2 -mavx2 -mno-avx256-split-unaligned-load -mno-avx256-split-unaligned-store ${WHOLE_COPIES})
  add_instruction_set(avx512 -mavx512f -mavx512dq -mprefer-vector-width=512)
  target_compile_definitions(_native PRIVATE HAS_X86_KERNELS)
endif()

install(TARGETS _native LIBRARY DESTINATION gpuprice/_pde/backends)
