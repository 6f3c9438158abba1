# Tests run it on a few problems, and scripts/bench on a million.
add_executable(bench_audit audit.cpp constraints.cpp fits.cpp main.cpp objectives.cpp verdicts.cpp)
target_include_directories(bench_audit PRIVATE ..)
target_link_libraries(bench_audit PRIVATE superlin::superlin Eigen3::Eigen fmt::fmt)
target_compile_options(bench_audit PRIVATE -O1)
set_target_properties(bench_audit PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
add_test(NAME Audit COMMAND bench_audit 60000)
