find_package(GTest REQUIRED)
include(GoogleTest)

add_library(superlin_testing INTERFACE)
target_include_directories(superlin_testing INTERFACE .)
target_link_libraries(superlin_testing INTERFACE superlin_core GTest::gmock GTest::gtest_main)
target_compile_definitions(superlin_testing INTERFACE SOURCE_DIR="${PROJECT_SOURCE_DIR}")
# The tests' own code need not be fast, and compiles several times quicker so.
target_compile_options(superlin_testing INTERFACE -O0 -Wno-error)

function(add_suite name label)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE superlin_testing)
  target_precompile_headers(${name} PRIVATE support.hpp)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES PROPERTIES LABELS ${label} TIMEOUT 600
                       ENVIRONMENT SUPERLIN_CACHE_DIR=${CMAKE_CURRENT_BINARY_DIR}/kernels)
endfunction()

file(GLOB unit_sources CONFIGURE_DEPENDS */*_test.cpp)
list(FILTER unit_sources EXCLUDE REGEX "/tests/cuda/[^/]*$")
find_package(nlohmann_json REQUIRED)
add_suite(unit_tests unit ${unit_sources})
target_link_libraries(unit_tests PRIVATE superlin_io nlohmann_json::nlohmann_json Eigen3::Eigen)

add_subdirectory(audit)

add_executable(released_api released/api.cpp)
target_link_libraries(released_api PRIVATE superlin::superlin)
target_compile_options(released_api PRIVATE -O0)
add_test(NAME ReleasedApi COMMAND released_api)

add_test(NAME BranchOnAVariableDoesNotCompile
         COMMAND ${CMAKE_CXX_COMPILER} -std=c++20 -fsyntax-only -I${PROJECT_SOURCE_DIR}/include
                 -x c++ ${CMAKE_CURRENT_SOURCE_DIR}/branch_on_variable.txt)
set_tests_properties(BranchOnAVariableDoesNotCompile PROPERTIES PASS_REGULAR_EXPRESSION "write select\\(a < b")

if(SUPERLIN_HAS_CUDA)
  # The sources of cuda/, compiled for the host against the stand-ins.
  file(GLOB stand_ins CONFIGURE_DEPENDS emulated/*.cpp)
  file(GLOB_RECURSE kernels CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cuda/*.cu)
  file(GLOB_RECURSE host_side CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cuda/*.cpp)
  set_source_files_properties(${kernels} PROPERTIES LANGUAGE CXX)
  # Thrust's host back end binds a reference to null, to pick an overload by its type.
  set_property(SOURCE ${PROJECT_SOURCE_DIR}/cuda/library/ordering.cu PROPERTY COMPILE_OPTIONS -fno-sanitize=null)
  add_library(superlin_emulated STATIC ${stand_ins} ${kernels} ${host_side})
  target_include_directories(superlin_emulated PUBLIC . PRIVATE emulated/include)
  list(TRANSFORM CUDAToolkit_INCLUDE_DIRS APPEND /cccl OUTPUT_VARIABLE cccl)
  target_include_directories(superlin_emulated SYSTEM PUBLIC ${CUDAToolkit_INCLUDE_DIRS} ${cccl})
  target_compile_definitions(superlin_emulated PRIVATE THRUST_DEVICE_SYSTEM=THRUST_DEVICE_SYSTEM_CPP
                             HOST_COMPILER="${CMAKE_CXX_COMPILER}")
  target_compile_options(superlin_emulated PRIVATE -O0)
  target_link_libraries(superlin_emulated PUBLIC superlin_core PRIVATE Eigen3::Eigen)

  add_suite(gpu_tests cuda cuda/backend_test.cpp cuda/resources_test.cpp)
  target_link_libraries(gpu_tests PRIVATE superlin_emulated)

  add_library(superlin_nvrtc STATIC ${PROJECT_SOURCE_DIR}/cuda/runtime/generate.cpp ${PROJECT_SOURCE_DIR}/cuda/runtime/compiler.cpp)
  target_link_libraries(superlin_nvrtc PUBLIC superlin_core CUDA::toolkit ${CUDA_nvrtc_LIBRARY})
  add_suite(nvrtc_tests cuda cuda/nvrtc_test.cpp)
  target_link_libraries(nvrtc_tests PRIVATE superlin_nvrtc)
endif()
