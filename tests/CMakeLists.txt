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
superlin_compile_by_folder(unit_tests ${unit_sources})
target_link_libraries(unit_tests PRIVATE superlin_io nlohmann_json::nlohmann_json Eigen3::Eigen)

# The part that ThreadSanitizer runs, which then need not build the rest.
add_executable(thread_tests EXCLUDE_FROM_ALL fit/fit_test.cpp minimize/constraints_test.cpp engine/batch_test.cpp
               engine/parts_test.cpp)
target_link_libraries(thread_tests PRIVATE superlin_testing Eigen3::Eigen)

add_subdirectory(audit)

foreach(api api api2 api3)
  add_executable(released_${api} released/${api}.cpp)
  target_link_libraries(released_${api} PRIVATE superlin::superlin)
  target_compile_options(released_${api} PRIVATE -O0)
  add_test(NAME Released.${api} COMMAND released_${api})
endforeach()

add_test(NAME BranchOnAVariableDoesNotCompile
         COMMAND ${CMAKE_CXX_COMPILER} -std=c++20 -fsyntax-only -I${PROJECT_SOURCE_DIR}/include
                 -x c++ ${CMAKE_CURRENT_SOURCE_DIR}/branch_on_variable.txt)
set_tests_properties(BranchOnAVariableDoesNotCompile PROPERTIES PASS_REGULAR_EXPRESSION "write select\\(a < b")

if(SUPERLIN_HAS_NVCC)
  add_subdirectory(emulated)
  add_dependencies(unit_tests superlin_emulation)
  target_compile_definitions(unit_tests PRIVATE SUPERLIN_HAS_EMULATION)
  add_test(NAME AuditOnTheEmulatedGpu COMMAND bench_audit 6000 1 cuda)
  set_property(TEST AuditOnTheEmulatedGpu PROPERTY ENVIRONMENT SUPERLIN_GPU_MODULE=libsuperlin_emulation.so
               SUPERLIN_CACHE_DIR=${CMAKE_CURRENT_BINARY_DIR}/kernels)
  # The longest test starts first, and so ends with the rest.
  set_property(TEST AuditOnTheEmulatedGpu PROPERTY COST 1000)
  add_suite(gpu_tests cuda cuda/backend_test.cpp cuda/nvrtc_test.cpp cuda/resident_test.cpp cuda/resources_test.cpp
            cuda/stages_test.cpp cuda/limits_test.cpp cuda/automatic_test.cpp cuda/interior_test.cpp
            cuda/steps_test.cpp)
  find_library(SUPERLIN_CVODES sundials_cvodes REQUIRED)
  target_link_libraries(gpu_tests PRIVATE superlin_emulated superlin_cuda_host Eigen3::Eigen ${SUPERLIN_CVODES})

  add_executable(gpu_budgets ${PROJECT_SOURCE_DIR}/bench/gpu_budgets.cpp)
  target_link_libraries(gpu_budgets PRIVATE superlin_emulated superlin_cuda_host superlin_io)
endif()
